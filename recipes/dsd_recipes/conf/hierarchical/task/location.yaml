_target_: dsd.tasks.hierarchical.Location
distance: [1, 5]
