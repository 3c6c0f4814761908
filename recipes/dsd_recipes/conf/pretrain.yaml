defaults:
  - common
  - ground
  - run
  - sim: mujoco
  - preset: cpu  # sets samples, num_envs, sim_hz and every size
  - learner: ppo  # how the policy is trained
  - layout: sphere  # how latents are laid out and drawn
  - method: dsd  # sets the rewards' weights, and may choose the learner, the layout and any of the preset's keys
  - optional preset/sizes: ${preset}_${learner}  # where a preset has its own for a method's learner
  - _self_

character: humanoid  # or sword_shield, or an MJCF or URDF file
key_bodies: null  # the bodies whose positions are features, as in [left_hand,right_hand]; null: the character's own
foot_bodies: null  # the bodies that may touch the ground
robot: null  # whether the file's own torque limits, friction and contacts are kept; null: if it has only hinges
gains: null  # a robot's motors: a file, unitree_g1, or armature for gains by BeyondMimic's rule; null: the robot's file's
locked: null  # a robot's joints to weld, as in [waist_roll_joint,*_wrist_yaw_joint]
randomise: null  # true varies the physics, and adds sensor noise and pushes; null: only for an onboard tracker
control_hz: null  # actions a second; null: 30, or 50 for a robot if sim_hz is null too
motions: starter  # or a path
init: null  # with method=dsd_tracked, a model whose skills and tracker are kept and added to
