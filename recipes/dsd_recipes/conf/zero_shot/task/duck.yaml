_target_: dsd.tasks.zero_shot.Duck
depth: 0.4
