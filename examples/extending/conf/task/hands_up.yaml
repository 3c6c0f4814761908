_target_: my_tasks.HandsUp
height: 1.6
