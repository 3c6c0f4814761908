_target_: dsd.tasks.hierarchical.Velocity
ahead: [-0.6, 2.0]  # m/s
left: [-0.4, 0.4]  # m/s
turning: [-1.0, 1.0]  # rad/s, to the left
