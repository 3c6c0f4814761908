# @package _global_
defaults: [ase, _self_]
weights: {amp: 0}
