_target_: dsd.tasks.zero_shot.Reach
body: sword
