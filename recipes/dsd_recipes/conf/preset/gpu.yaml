# @package _global_
# The paper's networks and batch on one GPU: MuJoCo Warp, mixed precision, and a tenth of the samples.
defaults:
  - paper
  - _self_
  - override /sim: warp

samples: 1_000_000_000
checkpoint_minutes: 10
trainer: {accelerator: cuda, precision: auto}
rewards:
  diffusion: {replay_size: 1_000_000}
