_target_: dsd.tasks.hierarchical.Dodging
speed: 3.0
distance: 4.5
