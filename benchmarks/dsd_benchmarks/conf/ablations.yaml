defaults:
  - study
  - _self_

methods: [dsd, dsd_no_jids, dsd_no_ce, dsd_no_amp]
seeds: [0, 1]
only: [metrics, pool_fitness]
