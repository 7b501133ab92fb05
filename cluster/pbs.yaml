# A site file for PBS Professional or OpenPBS. slurm.yaml, beside this one, explains the keys that all systems share.
kind: pbs
workers: 8
cores: 16             # -l select=1:ncpus=16:mem=8192mb
memory: 8GB
walltime: 02:00:00    # -l walltime
# queue: workq        # -q
# account: my-project # -A
driver_walltime: 24:00:00

prologue:             # PBS does not pass your environment on
  # - module load python/3.12
directives:           # further #PBS lines
  # - -l place=pack
