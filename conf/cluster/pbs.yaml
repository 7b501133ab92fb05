kind: pbs
workers: 2          # jobs
cores: 1            # for each job
memory: 2GiB
walltime: "01:00:00"
