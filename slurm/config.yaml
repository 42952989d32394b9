# `snakemake --profile slurm`. A cluster's own settings are in the first two blocks.
default-resources:
  # slurm_account: my-account
  # slurm_partition: my-partition
  tmpdir: system_tmpdir

set-resources:
  optimize: &mpi
    tasks: 16 # The ranks: at least 2. More than inference.partitions speed up the solves alone.
    # nodes: 2 # With it, tasks_per_node can take the place of tasks.
    mpi: srun
    backend: petsc # Unless the study names one.
  posterior: *mpi
  presence: *mpi
  summarize: *mpi
  indices: *mpi
  total: *mpi
  folds: *mpi

configfile: config/us.yaml
executor: slurm
jobs: 16
retries: 2
latency-wait: 60
rerun-incomplete: true
show-failed-logs: true
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
slurm-pass-command-as-script: true
