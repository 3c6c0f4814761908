tracker: humanoid  # a shipped one (humanoid, sword_shield or unitree_g1), by default the character's, or a run folder; null trains a new one
new:  # of a new tracker
  like: null  # a tracker, such as humanoid, whose joints this character has too. It gives the sizes and the first weights
  hidden: [256, 256, 256]
  physics_hidden: [256, 256, 256]
  critic_hidden: [256, 128]
  onboard: null  # whether the policy has only a robot's own sensors; null: for a robot
  unobserved: []  # what the critic sees and the policy does not: any of height, velocity, contacts and drift
world_model: {_target_: null}  # a subclass of dsd.models.WorldModel; null: the tracker's own
critic: {_target_: null}  # a subclass of dsd.models.Critic; null: the tracker's own
cost: {_target_: dsd.losses.TrackingCost}  # +cost.touch_weight=5000 keeps hands and shins further from the floor. On a terrain that is 20,000, and foot_weight is 50
model:  # the training of the world model
  lr: null  # null: 5e-3, or 1e-3 in fine-tuning an onboard tracker (2e-3 on a terrain)
  updates: 5  # in each iteration
  batch: 256
  memory: 400  # steps of each environment in the replay buffer
training:
  horizon: 4  # real steps of each environment, in an iteration
  noise: 0.1  # radians, on their actions
  warm_up: 150  # steps in which a new world model is first fitted
  decay_iterations: 400  # after these, step sizes fall with the square root of the iterations. A copy of a run may lower it
  head_start: null  # iterations that a trained tracker counts as having had, which makes its steps smaller; null: 2,000, or 16,000 onboard; on a terrain, 400 and 3,000
  average_rate: 0.02  # at which the saved policy follows the trained one, in each iteration
  updates: 2  # of the policy, in each iteration
  batch: null  # imagined rollouts for each update; null: 144 at 30 Hz, and fewer at a higher control rate
  steps: null  # in a rollout, a multiple of 4; null: 16 at 30 Hz, and as long a time at another
  imagined_noise: 0.04  # radians, on their actions
  data_starts: 0.2  # the share of them that begin on the reference, and not in a recent real state
  residuals: null  # the share of the world model's errors in real steps that is added to rollouts from those steps
  anchor: null  # how strongly the policy is drawn back to its first weights. For both, null: 1 in fine-tuning an onboard tracker, else 0; on a terrain, 1 and 0
  lr: 1e-3
  action_weight: 0.05  # on the squared distance from the PD targets that would play the reference
  jerk_weight: 2  # on the third difference of the root's and the key bodies' places, in metres
  critic_weight: 1.5  # on the cost after a rollout's end
  gamma: 0.975  # for a 30th of a second
