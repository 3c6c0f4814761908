# @package _global_
# A method's keys override the preset's, but not those that you type. `learner=copying` chooses the learner alone.
defaults:
  - override /learner: copying
num_envs: 64
latent_dim: 3
