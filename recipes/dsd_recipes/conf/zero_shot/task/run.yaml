_target_: dsd.tasks.zero_shot.Run
radius: 0.5
