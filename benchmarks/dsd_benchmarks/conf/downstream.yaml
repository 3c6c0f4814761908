defaults:
  - common
  - _self_

skills: ???  # a run folder or a model folder
only: ["*"]  # which measurements, as in [hierarchical/steering,zero-shot/*,near_goals,far_goals,prompts,scoring]
samples:  # of high-level training
  steering: 300_000
  location: 290_000
  backflip: 50_000
  dodging: 120_000
  shield_bash: 80_000
  beat_saber: 80_000
episodes: 128  # for each hierarchical task and each floor
pool_size: 1024
pool_seconds: 5
goals: 4  # for each zero-shot task
budget: 384  # trajectories that the pool and CEM may each simulate for a goal
far_goals: 40
prompts: starter  # the clips to imitate
work: runs/downstream  # keeps the runs and the pool
out: null  # null: downstream-CHARACTER.json. What it already holds is not measured again
