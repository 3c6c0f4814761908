defaults:
  - study
  - _self_
  - protocol: cpu

methods: [dsd, ase, ase_aps, ase_dads, ase_metra, dsd_conditional, dsd_grounded, dsd_tracked]
only: [metrics, pool_fitness]  # also hierarchical/steering, zero-shot/*, and the others of `downstream`
