# @package _global_
# One policy that explores, with no latent. `hierarchical` fine-tunes it.
weights: {exdm: 1.0}
jids: null
latent_dim: null
