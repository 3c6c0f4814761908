_target_: dsd.tasks.zero_shot.Jump
goal_height: [1.0, 1.4]
