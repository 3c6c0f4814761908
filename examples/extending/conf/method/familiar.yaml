# @package _global_
weights: {diffusion: 0.1, encoder: 0.3, familiar: 0.6}
rewards:
  familiar:
    _target_: my_rewards.Familiarity
    sharpness: 20
    train: {lr: 1e-3, updates: 4, batch: 256}
