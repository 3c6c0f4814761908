# @package _global_
# The paper's sizes and constants. What it leaves open follows MimicKit's ASE; docs/paper.md says which is which.
#
# The multiply-adds of one sample, counting a training pass as three forward passes:
#
#   Network                    Weights in a pass  Passes                                   Millions
#   Denoiser, over 10 frames   26.8 M             3 to score + 2 × 3                       241
#   Discriminator              1.6 M              1 + 2 × 9, with references and penalty   30
#   Policy                     1.8 M              2 + 5 × 3                                30
#   Value function, encoder    1.7 M each         1 + 2 × 3                                24
#
# That is 0.65 GFLOP a sample, and 6.5 × 10¹⁸ operations in all. These rates for one GPU are assumed, not measured:
#
#   The policy, 0.06 GFLOP a sample in float32    30 TFLOP/s                       6 hours
#   The other networks, 0.59 GFLOP in bfloat16    100 TFLOP/s                      16 hours
#   Physics                                       200,000 control steps a second   14 hours
defaults: [/shared/preset, _self_]

samples: 10_000_000_000
num_envs: 4096
horizon: 32
latent_dim: 64
sim_hz: 120
self_collision: true
mirror: false
speed_unit: null
checkpoint_minutes: 30
trainer: {accelerator: auto}  # without a GPU, it warns and trains on the CPU
env: {standing: 0.5, latent_seconds: [0, 5], lowest_root: 0}
policy: {hidden: [1024, 1024, 512], std: 0.1}
value: {hidden: [1024, 1024, 512]}
ppo:
  optimiser: adam
  gamma: 0.99
  gae_lambda: 0.95
  minibatch: 16_384
  policy_epochs: 5
  value_epochs: 2
  policy_lr: 5e-5
  value_lr: 5e-5
  target_kl: null
  max_grad_norm: null
  action_range: 3.14
rewards:
  diffusion:
    frames: null
    min_std: 0.2
    width: 256
    layers: 2
    heads: 4
    expansion: 8
    limit: null
    replay_size: 3_000_000
    train: {lr: 5e-5, updates: 32, batch: 8192}
  encoder: &encoder
    frames: null
    min_std: 0.15
    hidden: [1024, 512]
    train: {lr: 5e-5, updates: 32, batch: 8192}
  amp: &amp
    frames: null
    min_std: 0.15
    hidden: [1024, 512]
    gradient_penalty: 5.0
    replay_size: 200_000
    replay_subsample: 128
    replay_share: 0.5
    train: {lr: 5e-5, updates: 32, batch: 8192, weight_decay: 1e-4}
  conditional_amp: *amp
  aps: *encoder
  dads:
    hidden: [1024, 1024]
    alternatives: 100
    train: {lr: 3e-4, updates: 32, batch: 8192}
  metra:
    hidden: [1024, 1024]
    train: {lr: 1e-4, updates: 32, batch: 8192}
  exdm:
    width: 256
    blocks: 3
    draws: 10
    replay_size: 1_000_000
    train: {lr: 1e-4, updates: 32, batch: 8192}
