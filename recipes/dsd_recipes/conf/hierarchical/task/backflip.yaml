_target_: dsd.tasks.hierarchical.Backflip
root_height: 1.4
foot_height: 1.5
