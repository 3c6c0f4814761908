# @package _global_
# The data's loops, learned through a model of the physics, with DSD's two rewards on top.
defaults:
  - override /learner: grounded
  - override /layout: loops
weights: {diffusion: 0.1, encoder: 0.7}
samples: 2_500_000
num_envs: 256
sim_hz: null
horizon: 4
latent_dim: 8
env: {episode_seconds: 6, standing: 0.3, latent_seconds: [1, 5], lowest_root: 0.65, focus: 0.4, fallen: 0.1}
rewards:
  encoder: {clamp: false, hidden: [64], train: {lr: 2e-3, updates: 1}}
  diffusion: {replay_subsample: 4, train: {updates: 1}}
