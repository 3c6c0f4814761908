_target_: dsd.sim.WarpSimulator
contacts: null  # room for contacts in the average scene; null: four for each geom
constraints: null  # room for constraint rows in each scene; null: 16 for each geom and 1 for each joint
