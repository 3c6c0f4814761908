# @package _global_
defaults: [dsd, _self_]
weights: {encoder: 0}
