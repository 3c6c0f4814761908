_target_: dsd.tasks.zero_shot.Attack
body: sword
fitness: max
