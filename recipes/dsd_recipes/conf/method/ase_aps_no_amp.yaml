# @package _global_
defaults: [ase_aps, _self_]
weights: {amp: 0}
