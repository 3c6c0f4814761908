# @package _global_
defaults: [ase_dads, _self_]
weights: {amp: 0}
