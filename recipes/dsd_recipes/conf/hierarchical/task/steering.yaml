_target_: dsd.tasks.hierarchical.Steering
speed: 1.5
