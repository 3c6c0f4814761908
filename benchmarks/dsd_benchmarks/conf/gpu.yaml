defaults:
  - common
  - _self_

device: cuda
sim: warp  # or mujoco
minutes: 9  # no part begins that would not have a minute left
only: null  # the parts to run, by names or patterns, such as "[simulator,learner/*]"; null: all
keys: []  # for every run of dsd-recipe that trains, such as "[num_envs=1024]"
episodes: 128  # of each kind of play
tolerance: 0.25  # the share by which a learner's figure may differ from the CPU's
out: gpu-check.json
