# @package _global_
task:
  _target_: dsd.tasks.hierarchical.ShieldBash
  speed: 3.0
  distance: 4.5
env:
  style_weight: 0.001  # an opponent is worth 1 in 75 steps, which the usual weight would drown
