_target_: dsd.tasks.zero_shot.ComboAttack
bodies: [sword, shield, right_foot]
