_target_: dsd.tasks.zero_shot.Attack
body: right_foot
fitness: max
