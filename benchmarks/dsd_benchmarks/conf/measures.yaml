episodes: 256  # for the paper's metrics; the paper has 1024
autoencoder_steps: 800
task_samples:  # of high-level training
  steering: 200_000
  location: 330_000
  backflip: 50_000
  dodging: 900_000
  shield_bash: 150_000
  beat_saber: 120_000
task_episodes: 128  # for each hierarchical task and each of its baselines
task_keys: []  # for `dsd-recipe hierarchical`, as in ["num_envs=4096"]
pool_size: 2048
pool_seconds: 5
pool_goals: 64  # for each task of pool_fitness
goals: 8  # for each task of zero-shot/*
budget: 384  # trajectories that the pool and CEM may each simulate for a goal
far_goals: 40
prompts: starter  # the clips to imitate
