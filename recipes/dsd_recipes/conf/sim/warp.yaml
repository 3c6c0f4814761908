_target_: dsd.sim.WarpSimulator
contacts: null  # room for contacts in the average scene; null: four for each geom
constraints: null  # room for constraint rows in each scene; null: enough for that many contacts
