_target_: dsd.tasks.hierarchical.BeatSaber
speed: 3.0
