# @package _global_
# Small enough to learn in minutes on two cores. With method=dsd, the character mostly falls for a million samples,
# and then learns walks that differ in speed, turning and posture. The range over seeds 11 to 15, with threads=1:
#
#   Upright      Speed percentiles 10, 50 and 90, m/s       Latent recovery  Slower foot, m/s  Jerk, m/s³
#   99 to 100%   0.53 to 0.88, 1.07 to 1.27, 1.29 to 1.46   0.90 to 0.92     0.09 to 0.11      174 to 219
#
# Two things keep that steady, for every method:
#
# - The policy and the discriminator chase each other, so the saved policy is a moving average. It falls
#   less than the last policy, and is as varied. A slower average would blur the effect of the latent.
# - Most other falls come while setting off from standing. Short episodes that often begin there practise it.
defaults: [/shared/preset, _self_]

samples: 2_300_000
num_envs: 512
horizon: 8
latent_dim: 12  # null: no latent
sim_hz: 60  # null: two steps in each control step, and for a robot as many more as reach 100 Hz
self_collision: true
mirror: null  # null: only the starter set on the humanoid
speed_unit: 0.3  # the rewards standardise ground speed by at most this many m/s; null: by its spread
# lowest_root gives way to 5 cm below the data's lowest upright frame, if that is lower. It only saves samples in
# training: no evaluation uses it, and neither do skills on the floor.
env: {episode_seconds: 5, standing: 0.5, latent_seconds: [1, 5], lowest_root: 0.6}
policy: {hidden: [256, 128], std: 0.15}
value: {hidden: [256, 128]}
ppo:
  # SOAP and a low gae_lambda work together: with both, balance takes half the samples.
  optimiser: soap  # or adam. SOAP is Adam in the eigenbases of each layer's gradients, and takes a tenth more time
  gamma: 0.98
  gae_lambda: 0.8  # also of the value's TD(λ). Below 0.95, balance is learned sooner and the latent's effect later
  minibatch: 1024  # in each epoch, a rollout is cut into equal parts of about this size
  policy_epochs: 2
  value_epochs: 2  # fewer delay balance by as much time as they save
  policy_lr: 3e-4
  value_lr: 1e-3
  target_kl: 0.03  # policy_lr moves by a tenth each iteration, towards this divergence; null keeps it fixed
  average_rate: 0.05
  max_grad_norm: 1.0  # only the policy's gradient is clipped
  action_range: 1.5  # mean actions more radians than this from the data's mean pose are penalised
rewards:
  diffusion:
    frames: 3  # evenly spaced frames of the window that the network sees, as filtered ones are much alike; null: all
    min_std: 0.15
    width: 32
    layers: 1
    heads: 2
    expansion: 2
    limit: 3.0
    replay_size: 20_000
    train: {lr: 1e-3, updates: 2, batch: 128}  # in each iteration, so many steps of Adam on so many samples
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
    train: {lr: 2e-4, updates: 4, batch: 256, weight_decay: 1e-4}  # with fewer updates, feet slide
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
