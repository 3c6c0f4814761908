# @package _global_
# What all presets share.
jids: {cutoff_hz: 1.0, order: 2, window: 10}
history: 10
env:
  episode_seconds: 10
ppo:
  gae_lambda: 0.95
  clip: 0.2
rewards:
  diffusion:
    _target_: dsd.rewards.DiffusionEntropyReward
    in_key: [next, filtered_history]
    steps: 50
    reward_steps: [8, 15, 22]
    replay_subsample: 32
    half_replay: true
    scale: relative
  encoder:
    _target_: dsd.rewards.SkillEncoderReward
    in_key: [next, filtered_history]
    kappa: 1.0
    clamp: true
  amp:
    _target_: dsd.rewards.AMPReward
    in_key: [next, history]
    half_replay: true
