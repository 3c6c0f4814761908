_target_: dsd.tasks.zero_shot.Dodge
retreat: 1.5
