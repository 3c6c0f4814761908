defaults:
  - common
  - run
  - sim: mujoco
  - _self_

motions: starter  # a file, a folder or a list
tracker: humanoid  # the shipped one, or a run folder of this command; null trains a new one
character: null  # null: the tracker's own. Another one gets a new tracker
seconds: null  # play no more than this of each clip
device: cpu  # for playing
# With minutes=, samples= or resume= it trains, and out is a run folder. Otherwise out is a file for each clip: .npz, .bvh, .glb, .csv, .gif or .mp4
samples: null
mirror: true  # train on each clip's mirror image too
focus: 0.5  # the share of episodes that begin shortly before where others were lost
num_envs: 256
new:  # of a new tracker
  control_hz: null  # null: 30, or 50 for a robot
  sim_hz: null  # null: what the character needs
  self_collision: true
  hidden: [256, 256, 256]
  physics_hidden: [256, 256, 256]
  critic_hidden: [256, 128]
model: {lr: 5e-3, updates: 5, batch: 256, memory: 400}  # the learned physics, as in the grounded method
training:  # docs/grounded.md and learner/grounded.yaml say more
  horizon: 4  # real steps of each environment, in an iteration
  noise: 0.1
  warm_up: 150
  decay_iterations: 400  # a copy of a run may lower it, to finish with smaller steps
  head_start: 2000  # iterations that a trained tracker counts as having had, which makes its steps smaller
  average_rate: 0.02
  updates: 2
  batch: null  # null: 144 at 30 Hz, and fewer at a higher control rate
  steps: null  # null: 16 at 30 Hz, and as long a time at another
  imagined_noise: 0.04
  data_starts: 0.2
  lr: 1e-3
  action_weight: 0.05
  jerk_weight: 2
  critic_weight: 1.5
  gamma: 0.975  # for a 30th of a second
