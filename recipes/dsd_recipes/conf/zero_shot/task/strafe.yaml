_target_: dsd.tasks.zero_shot.Strafe
speed: 1.2
