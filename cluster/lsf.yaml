# A site file for LSF. slurm.yaml, beside this one, explains the keys that all systems share.
kind: lsf
workers: 8
cores: 16             # -n 16 -R "span[hosts=1]"
memory: 8GB           # -M, in the unit that LSF_UNIT_FOR_LIMITS sets in lsf.conf
walltime: 02:00:00    # -W 02:00
# queue: normal       # -q
# account: my-project # -P
driver_walltime: 24:00:00

prologue:
  # - module load python/3.12
directives:           # further #BSUB lines
  # - -R "rusage[mem=512]"
