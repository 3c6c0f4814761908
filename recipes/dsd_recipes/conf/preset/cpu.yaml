# @package _global_
# Small enough to learn in minutes on two cores.
defaults: [/shared/preset, _self_]

samples: 2_300_000
num_envs: 512
horizon: 8
latent_dim: 12
sim_hz: 60
self_collision: true
mirror: null
speed_unit: 0.3
env: {standing: 0.3, latent_seconds: [1, 5], lowest_root: 0.6}
policy: {hidden: [256, 128], std: 0.15}
value: {hidden: [256, 128]}
ppo:
  optimiser: soap
  gamma: 0.98
  gae_lambda: 0.8
  minibatch: 1024
  policy_epochs: 2
  value_epochs: 2
  policy_lr: 3e-4
  value_lr: 1e-3
  target_kl: 0.03
  max_grad_norm: 1.0
  action_range: 1.5
rewards:
  diffusion:
    frames: 3
    min_std: 0.15
    width: 32
    layers: 1
    heads: 2
    expansion: 2
    limit: 3.0
    replay_size: 20_000
    train: {lr: 1e-3, updates: 2, batch: 128}
  encoder: &encoder
    frames: 3
    min_std: 0.15
    hidden: [128, 128]
    train: {lr: 5e-4, updates: 4, batch: 512}
  amp: &amp
    frames: 3
    min_std: 0.15
    hidden: [256, 128]
    gradient_penalty: 4.0
    replay_size: 20_000
    replay_subsample: 16
    replay_share: 0.25
    train: {lr: 2e-4, updates: 4, batch: 256, weight_decay: 1e-4}
  conditional_amp: *amp
  aps: *encoder
  dads:
    hidden: [128, 64]
    alternatives: 15
    train: {lr: 5e-4, updates: 4, batch: 512}
  metra:
    hidden: [128, 128]
    train: {lr: 5e-4, updates: 4, batch: 512}
  exdm:
    width: 128
    blocks: 2
    draws: 4
    train: {lr: 5e-4, updates: 4, batch: 256}
