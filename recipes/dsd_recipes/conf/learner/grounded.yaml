_target_: dsd.learners.GroundedLearner
hidden: [256, 256, 256]  # the policy's layers
noise: 0.12  # radians, on actions in the simulator
warm_up: 150  # steps in which the policy first copies the data, and the world model is first fitted
decay_iterations: 400  # after these, step sizes fall with the square root of the iterations
average_rate: 0.02  # at which the saved policy follows the trained one, in each iteration
physics:  # the world model
  hidden: [192, 192, 192]
  lr: 5e-3
  updates: 5  # in each iteration
  batch: 256
  memory: 400  # steps of each environment
imagination:
  updates: 2  # of the policy, in each iteration
  batch: 144  # imagined rollouts for each update
  steps: 16  # in a rollout, a multiple of 4. Above 30 Hz there are more, in a smaller batch. 12 learns no sooner
  noise: 0.04  # radians, on their actions
  switching: 0.15  # the share of them that begin with a change of latent
  data_starts: 0.25  # the share that begin on the loop, and not in a recent real state
  haste: 0  # 0.08 teaches the policy to leave a loop's rests at once, where it might wait for ever
  lr: 1e-3
  code_lr: 5e-3
  action_weight: 0.1  # on the squared distance from the PD targets that would play the loop
  jerk_weight: 6  # on the third difference of the root's and the key bodies' places, in metres
  critic_weight: 1.5  # on the cost after a rollout's end
  critic_hidden: [256, 128]
  gamma: 0.975  # for a 30th of a second
