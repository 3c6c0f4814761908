format_version: 3
command: pretrain
seed: 0
threads: 1
logger: {}
minutes: 0
checkpoint_minutes: 1
trainer: {accelerator: cpu, devices: 1, num_nodes: 1, strategy: auto, precision: 32-true,
  enable_progress_bar: true}
sim: {_target_: dsd.sim.MujocoSimulator}
jids: {cutoff_hz: 1.0, order: 2, window: 10}
history: 10
groups: null
weights: {}
turn_unit: null
diversity: {weight: 0}
guide: {weight: 0, half_life: 250, least: 0, warm_up: 300}
env:
  episode_seconds: 8
  focus: 0.5
  standing: 0.15
  latent_seconds: [0.5, 4]
  lowest_root: null
  fallen: 0.05
ppo: {clip: 0.2, average_rate: 0.05, optimiser: soap, gamma: 0.98, gae_lambda: 0.8,
  minibatch: 1024, policy_epochs: 2, value_epochs: 2, policy_lr: 0.0003, value_lr: 0.001,
  target_kl: 0.03, max_grad_norm: 1.0, action_range: 1.5}
rewards:
  diffusion:
    _target_: dsd.rewards.DiffusionEntropyReward
    in_key: [next, filtered_history]
    steps: 50
    reward_steps: [8, 15, 22]
    replay_subsample: 32
    half_replay: true
    scale: relative
    frames: 3
    min_std: 0.15
    width: 32
    layers: 1
    heads: 2
    expansion: 2
    limit: 3.0
    replay_size: 20000
    train: {lr: 0.001, updates: 2, batch: 128}
  encoder:
    _target_: dsd.rewards.SkillEncoderReward
    in_key: [next, filtered_history]
    kappa: 1.0
    clamp: true
    frames: 3
    min_std: 0.15
    hidden: [128, 128]
    train: {lr: 0.0005, updates: 4, batch: 512}
  amp:
    _target_: dsd.rewards.AMPReward
    in_key: [next, history]
    half_replay: true
    frames: 3
    min_std: 0.15
    hidden: [256, 128]
    gradient_penalty: 4.0
    replay_size: 20000
    replay_subsample: 16
    replay_share: 0.25
    train: {lr: 0.0002, updates: 4, batch: 256, weight_decay: 0.0001}
  conditional_amp:
    _target_: dsd.rewards.ConditionalAMPReward
    in_key: [next, history]
    half_replay: true
    frames: 3
    min_std: 0.15
    hidden: [256, 128]
    gradient_penalty: 4.0
    replay_size: 20000
    replay_subsample: 16
    replay_share: 0.25
    train: {lr: 0.0002, updates: 4, batch: 256, weight_decay: 0.0001}
  aps:
    _target_: dsd.rewards.APSReward
    in_key: [next, history]
    neighbours: 12
    particles: 1024
    particle_share: 0.25
    frames: 3
    min_std: 0.15
    hidden: [128, 128]
    train: {lr: 0.0005, updates: 4, batch: 512}
  dads:
    _target_: dsd.rewards.DADSReward
    in_key: [next, history]
    components: 4
    bounded: true
    hidden: [128, 64]
    alternatives: 15
    train: {lr: 0.0005, updates: 4, batch: 512}
  metra:
    _target_: dsd.rewards.METRAReward
    in_key: [next, history]
    multiplier: 30
    bounded: true
    hidden: [128, 128]
    train: {lr: 0.0005, updates: 4, batch: 512}
  exdm:
    _target_: dsd.rewards.ExDMReward
    in_key: [next, history]
    width: 128
    blocks: 2
    draws: 4
    train: {lr: 0.0005, updates: 4, batch: 256}
samples: null
num_envs: 2
horizon: 1
latent_dim: 64
sim_hz: null
self_collision: true
mirror: null
speed_unit: 0.3
policy:
  hidden: [256, 128]
  std: 0.15
value:
  hidden: [256, 128]
tracker: null
new:
  hidden: [4]
  physics_hidden: [4]
  critic_hidden: []
  unobserved: [drift]
world_model: {_target_: null}
critic: {_target_: null}
cost: {_target_: dsd.losses.TrackingCost}
model: {lr: 0.005, updates: 5, batch: 256, memory: 32}
training: {horizon: null, noise: 0.1, warm_up: 2, decay_iterations: 400, head_start: 2000,
  average_rate: 0.02, updates: 2, batch: 4, steps: 4, imagined_noise: 0.04, data_starts: 0.2,
  lr: 0.001, action_weight: 0.05, jerk_weight: 2, critic_weight: 1.5, gamma: 0.975,
  switching: 0.2}
learner: {_target_: dsd.learners.TrackedLearner}
reference: {_target_: dsd.references.SkillReference}
layout: {_target_: dsd.references.ReferenceLayout, get_ups: false}
character: humanoid
key_bodies: null
foot_bodies: null
robot: null
randomise: false
control_hz: null
motions: clips-1/motions.yaml
init: null
from_here: {motions: ../clips-1/motions.yaml}
