defaults:
  - common
  - run
  - sim: mujoco
  - preset: cpu  # sets samples, num_envs, sim_hz and every size
  - method: dsd  # sets weights: which rewards are used, and how much
  - _self_

character: humanoid
motions: starter  # or a path
