# @package _global_
# Any of the paper's methods, trained through a world model in the place of PPO.
# It uses the preset's policy, value and diversity, and the sizes of its rewards.
samples: 1_000_000
num_envs: 256
horizon: 4
rewards:
  amp: &prior {replay_subsample: 4, train: {updates: 2, lr: 3e-4}}
  conditional_amp: *prior
  encoder: &encoder {train: {updates: 1, lr: 2e-3}}
  aps: *encoder
  diffusion: {replay_subsample: 4, train: {updates: 1}}
learner:
  _target_: dsd.learners.ImaginedLearner
  noise: 0.12  # radians, on actions in the simulator
  warm_up: 150  # steps in which the world model is first fitted
  decay_iterations: 400  # after these, step sizes fall with the square root of the iterations
  average_rate: 0.05  # at which the saved policy follows the trained one, in each iteration
  physics: {hidden: [192, 192, 192], lr: 5e-3, updates: 5, batch: 256, memory: 400}  # as in grounded.yaml
  imagination:  # as there too
    updates: 2
    batch: 144
    steps: 16
    noise: 0.05
    switching: 0.1
    data_starts: 0.25
    lr: 1e-3
    reward_weight: 3  # on the method's rewards, against the cost of nearing a fall
    action_weight: 0.05  # on the squared distance from the data's mean pose
    jerk_weight: 6
    critic_weight: 1.5
    gamma: 0.97
