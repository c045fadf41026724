# One SLURM job for each worker, replaced when it ends. Needs the `slurm` extra.
method: slurm
workers: 4
wait_minutes: null # with no job at work; null is a day while SLURM lists one, and else 2
job:
  cores: 4
  memory: 16GB
  walltime: "04:00:00"
  queue: null
  account: null
  interface: null # the network that nodes share with this machine, such as ib0
  job_extra_directives: [] # such as --gpus=1
  job_script_prologue: [] # such as module load python
