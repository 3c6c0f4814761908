_target_: dsd.tasks.zero_shot.Location
goal_distance: [1, 3]
