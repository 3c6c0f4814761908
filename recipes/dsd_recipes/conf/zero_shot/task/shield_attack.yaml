_target_: dsd.tasks.zero_shot.Attack
body: shield
fitness: max
