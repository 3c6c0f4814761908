# @package _global_
# What all presets share.
jids: {cutoff_hz: 1.0, order: 2, window: 10}  # the low-pass filter of filtered_history; null: none
history: 10
groups: null  # clusters for clips that have no group. A number turns layout=sphere into groups, and null turns it back
weights: {}
turn_unit: null  # the rewards standardise turning by at most this many rad/s; null: by its spread
diversity: {weight: 0}
guide: {weight: 0, half_life: 250, least: 0, warm_up: 300}
env:
  episode_seconds: 10
  focus: 0  # with groups or loops, the share of latents that are drawn in proportion to how often theirs falls
ppo:
  clip: 0.2
  average_rate: null  # at which the saved policy follows the trained one, in each iteration; null saves the last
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
  conditional_amp:
    _target_: dsd.rewards.ConditionalAMPReward
    in_key: [next, history]
    half_replay: true
  aps:
    _target_: dsd.rewards.APSReward
    in_key: [next, history]
    neighbours: 12
    particles: 1024
    particle_share: 0.25
  dads:
    _target_: dsd.rewards.DADSReward
    in_key: [next, history]
    components: 4
    bounded: true
  metra:
    _target_: dsd.rewards.METRAReward
    in_key: [next, history]
    multiplier: 30
    bounded: true
  exdm:
    _target_: dsd.rewards.ExDMReward
    in_key: [next, history]
