defaults:
  - common
  - ground
  - writing
  - sim: mujoco
  - _self_

skills: acrobat  # a shipped model, a run folder or a model folder; marks and clips need tracked skills
script: null  # a YAML list of steps, such as "- {do: walk, seconds: 3}"
latents: null  # in place of a file: skills with their seconds, as in walk:3,kick
tries: 64  # of each step at once; more find better takes, and another seed finds another
device: cpu
out: shot.glb  # .glb, .fbx, .bvh, .npz, a robot's .csv, .gif or .mp4
