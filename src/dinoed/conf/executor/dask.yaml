name: dask
workers: null
address: null  # of a running scheduler; null starts a cluster on this machine
slurm: null  # arguments of dask_jobqueue.SLURMCluster
timeout: 60.0  # seconds to wait for the scheduler, and for a worker when there is none
