# Its settings are the preset's: horizon, policy, value, ppo, diversity and guide.
_target_: dsd.learners.PPOLearner
