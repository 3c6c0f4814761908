defaults:
  - common
  - _self_

skills: null  # the model to begin with, made by method=dsd_tracked
others: null  # clips that it was never shown
minutes: 5  # of each run. Runs take turns, so that each has the whole machine
seeds: [0, 1, 2]  # each is added to seed
variants: [diffusion, aps, random, no_filter, no_prior]
known_variants:  # keys for `dsd-recipe discover`, each with the better of two settings that it was tried with
  diffusion: []
  aps: [novelty=aps, weights.prior=0.5]
  random: [novelty=random, weights.prior=0.5]
  no_filter: [jids=null]
  no_prior: [prior=null, rounds.like_with_like=1]
  no_practice: [rounds.practice=0]
keys: []  # for all of them
work: runs/discovery  # keeps the runs
results: results  # a file for each run. What it already holds is not measured again
