defaults:
  - common
  - ground
  - writing
  - run
  - tracking
  - sim: mujoco
  - _self_

motions: starter  # a file, a folder or a list
character: null  # null: the tracker's own. Another one gets a new tracker
key_bodies: null  # these seven are as in pretrain
foot_bodies: null
robot: null
gains: null
locked: null
randomise: null
control_hz: null
seconds: null  # play no more than this of each clip
tries: 1  # with more, such as 256, a clip that is not played whole is searched for a take that is
device: cpu  # for playing
# With minutes=, samples= or resume= it trains, and out is a run folder. Otherwise out is a file for each clip: .npz, .bvh, .glb, .fbx, .csv, .gif or .mp4
samples: null
mirror: true  # train on each clip's mirror image too
focus: 0.5  # the share of episodes that begin shortly before where others were lost
num_envs: 256
reference: {_target_: dsd.references.ClipReference}
new:
  control_hz: null  # null: control_hz, or else 30, or 50 for a robot
  sim_hz: null  # null: what the character needs
  self_collision: true
