_target_: my_learners.Copying
lr: 1e-3
