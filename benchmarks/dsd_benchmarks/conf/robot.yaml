defaults:
  - common
  - _self_

scene: null  # unitree_mujoco's scene_29dof.xml. Nothing is trained in it
character: null  # the G1's file, such as Menagerie's scene.xml
tracker: null  # the run folder of an onboard tracker; null: the shipped one
motions: null  # clips, each of which is exported as format=beyondmimic and played for up to 20 s
twist2: null  # TWIST2's ONNX file, to play the same clips
mimics: []  # further files in BeyondMimic's format
walkers: []  # folders in Unitree's format, each of which is asked for nine velocities
seeds: 3  # of the rough trials
out: robot.json
