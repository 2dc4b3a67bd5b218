executor: local
cores: all
scheduler: greedy  # the default solves an integer programme for every job, which takes longer than most jobs
