defaults:
  - study
  - _self_

skills: humanoid  # a shipped model, a run folder or a model folder
methods: null  # such as [dsd,ase], for the models of a study in place of skills=
only: null  # null: all. Or as in [hierarchical/steering,zero-shot/*,pool_fitness,near_goals,far_goals,prompts,scoring]
