# @package _global_
# A tracker plays the skills of layout=references. conf/tracking.yaml has the keys that `track` shares.
defaults:
  - /tracking@_global_
  - _self_
learner: {_target_: dsd.learners.TrackedLearner}
reference:
  _target_: dsd.references.SkillReference
  patience: null  # the most seconds for which a cycle goes on, for a better moment to change skill; null: 1.5, as a spin has
  acceleration: 3  # m/s², at which a gait's speed is taken up
training:
  horizon: null  # null: horizon
  switching: 0.2  # the share of imagined rollouts that begin with a request for another skill
