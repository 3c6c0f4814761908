# @package _global_
# The clips, cut into skills that one tracker plays. It trains only if minutes= or samples= is given.
defaults:
  - override /learner: tracked
  - override /layout: references
samples: null
minutes: 0
num_envs: 256
sim_hz: null
horizon: 4
latent_dim: 64
# focus is the share of practice that goes to skills by how often they fail, and fallen the share that begins in a fall.
env: {episode_seconds: 8, standing: 0.15, latent_seconds: [0.5, 4], lowest_root: null, focus: 0.5, fallen: 0.05}
