_target_: dsd.tasks.hierarchical.ShieldBash
speed: 3.0
distance: 4.5
