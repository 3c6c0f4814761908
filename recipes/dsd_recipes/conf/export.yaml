defaults:
  - common
  - ground
  - _self_

skills: humanoid  # a shipped model, a run folder or a model folder. A hierarchical run's controller is exported too
tracker: null  # exports this tracker instead: a shipped one or a run folder; null with character=: the character's
character: null  # a robot's file, for a tracker that was stored without its robot
locked: null  # joints of that robot to do without
motions: null  # for a tracker: the clip of format=beyondmimic, or any clips to put in the description
stand_seconds: 0  # blends from the standing pose into each clip and back, each in this time
format: dsd  # or web, a static page that takes terrain=; or, for a robot's runner, beyondmimic (a clip) or unitree (a run of hierarchical task=velocity)
samples: 800_000  # control steps in which format=unitree distils its policy
node_modules: null  # for format=web: a folder to copy its libraries from; null: the page loads them from jsDelivr
out: policy.onnx  # a description and further files go beside it; none replaces a file of yours. For web and unitree, a folder
