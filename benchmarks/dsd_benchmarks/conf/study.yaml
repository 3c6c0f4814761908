defaults:
  - common
  - measures
  - datasets
  - _self_

seeds: [0, 1, 2]  # each is added to seed
datasets: [deepmimic]  # starter, deepmimic, reallusion, lafan1 or mimickit
data: .  # the folder that holds them
samples: 4_000_000  # of pretraining; null: the preset's
keys: []  # for `dsd-recipe pretrain`, as in ["preset=gpu"]
jobs: null  # runs at once; null: one for each core
work: runs/benchmark  # keeps the runs and pools
results: results  # a file for each model. What it already holds is not measured again
