# @package _global_
# For many distinct skills on a CPU. Use it with method=dsd_conditional.
# A skill can be worse at one checkpoint than at the last, so finish in a copy (resume= with another out=), with
# ppo.target_kl=0.012 guide.least=0.06. With guide.weight=1 the character never learns to balance.
defaults: [cpu, _self_]

samples: 14_000_000
num_envs: 256
horizon: 16
latent_dim: 16
turn_unit: 0.4
env: {episode_seconds: 10, standing: 0.3, latent_seconds: [1, 8], focus: 0.5}
policy: {hidden: [256, 256]}
# Action guidance is first fitted for guide.warm_up steps. Its weight then halves every half_life iterations, to least.
guide: {weight: 0.1, half_life: 400, least: 0.02}
ppo:
  # The discount of the first early_updates iterations. A short view finds its feet sooner. A long one avoids falls
  # that take seconds to come, but at 0.99 it also slows the gaits.
  early_gamma: 0.97
  early_updates: 1000
  gae_lambda: 0.75
  action_range: 2.5
