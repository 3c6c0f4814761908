defaults:
  - common
  - _self_

parts: [training, scaling, grounded, tracker, replay, startup, import]
rounds: 12  # timed turns of each thing that is compared; the median counts
warmup: 200_000  # samples trained before any timing
fid: 0.25  # the grounded method trains on the starter set until its FID is down to this
share: 0.7  # and a new tracker until it plays this share of the clips whole
samples: 1_000_000  # or until so many samples
motions: null  # a BVH file for the import part; null generates one
out: speed.json
