defaults:
  - common
  - ground
  - writing
  - _self_

skills: humanoid  # a shipped model, a model folder or a run folder; a hierarchical run also plays its task
motions: null  # clips to play and scrub, in place of skills
character: humanoid  # for motions=
host: 127.0.0.1  # with 0.0.0.0, anyone who can reach this machine can steer and save
port: 8080  # or the next that is free
pool_size: 512  # for steering and goals, collected at the first start and then cached
out: takes  # the folder for what you save

threads: 1
