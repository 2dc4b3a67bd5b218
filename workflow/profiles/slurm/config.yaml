executor: slurm
jobs: 50
cores: 2  # for one group of jobs
scheduler: greedy
retries: 2  # memory and run time double at each
latency-wait: 30
# Each level of the DAG waits for the queue, so short rules travel with their neighbours.
groups:
  - moments=start
  - tetrachoric=start
  - gaussianize=start
  - pilot=start
  - missingness=start
  - fit_available=start
  - impute=block
  - impute_chained=block
  - back_convert=block
  - sensitivity=block
  - fit=block
  - describe=finish
  - export=finish
  - loader=finish
  - pool=finish
  - report=finish
  - score=finish
  - simulation_report=finish
  - manifest=finish
