# @package _global_
defaults: [ase_metra, _self_]
weights: {amp: 0}
