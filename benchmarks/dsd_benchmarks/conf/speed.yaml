defaults:
  - common
  - _self_

parts: [training, scaling, replay, startup, import]
rounds: 12  # timed turns of each thing that is compared; the median counts
warmup: 200_000  # samples trained before any timing
motions: null  # a BVH file for the import part; null generates one
out: speed.json
