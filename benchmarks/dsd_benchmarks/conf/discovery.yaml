defaults:
  - common
  - _self_

skills: null  # the model to begin with, made by method=dsd_tracked
others: null  # clips that it was never shown
minutes: 5  # of each run. Runs take turns, so that each has the whole machine
seeds: [0, 1, 2]  # each is added to seed
variants: [diffusion, aps, random, no_filter, no_prior]
known_variants:  # keys for `dsd-recipe discover`
  diffusion: []
  aps: [novelty=aps]
  random: [novelty=random]
  no_filter: [jids=null]
  no_prior: [prior=null]
  no_practice: [rounds.practice=0]
keys: []  # for all of them
work: runs/discovery  # keeps the runs
results: results  # a file for each run. What it already holds is not measured again
