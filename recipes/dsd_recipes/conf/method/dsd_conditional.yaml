# @package _global_
# DSD's two rewards, with a motion prior that is conditioned on the latent's group of clips.
defaults:
  - override /layout: groups
weights: {diffusion: 0.1, encoder: 0.3, conditional_amp: 0.6}
