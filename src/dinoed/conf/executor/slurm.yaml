defaults: [dask, _self_]
workers: 8
timeout: 3600.0
slurm:  # add others as +executor.slurm.KEY=VALUE
  cores: 1
  memory: 4GB
  walltime: "02:00:00"
  queue: null
  account: null
