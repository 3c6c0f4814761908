_target_: dsd.sim.MujocoSimulator
