# @package _global_
defaults: [dsd, _self_]
weights: {amp: 0}
