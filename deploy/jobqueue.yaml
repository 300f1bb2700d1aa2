# What each worker of "rtsource cohort --slurm" asks for. Copy this to ~/.config/dask/.
jobqueue:
  slurm:
    cores: 1
    processes: 1
    memory: 6GB
    walltime: "08:00:00" # longer than the slowest participant, but for AMICA, which resumes
    # account: my-project
    # interface: ib0     # the network that the login node shares with the compute nodes
