# The motors of a Unitree G1, for gains=unitree_g1. Copy this file to describe your own.
# The armatures, the rule for the gains and the standing pose are BeyondMimic's (Liao and colleagues, 2025).
# The torques and speeds are those of Unitree's curves, and the dry friction is half of Unitree's figure.
"*": {frequency: 10, standing: 0}
"*_hip_pitch_joint *_hip_yaw_joint waist_yaw_joint":
  {armature: 0.010178, torque_limit: 71, corner_speed: 22.6, top_speed: 35.5, friction: 0.8}
"*_hip_roll_joint *_knee_joint":
  {armature: 0.025102, torque_limit: 111, corner_speed: 14.5, top_speed: 22.7, friction: 1.2}
"*_shoulder_* *_elbow_joint *_wrist_roll_joint":
  {armature: 0.00361, torque_limit: 24.8, corner_speed: 30.9, top_speed: 40.1, friction: 0.3}
"*_ankle_* waist_roll_joint waist_pitch_joint":  # two of the arm's motors drive each pair
  {armature: 0.007219, torque_limit: 49.6, corner_speed: 30.9, top_speed: 40.1, friction: 0.6}
"*_wrist_pitch_joint *_wrist_yaw_joint":
  {armature: 0.00425, torque_limit: 4.8, corner_speed: 15.3, top_speed: 24.8, friction: 0.3}
"*_hip_pitch_joint": {standing: -0.312}
"*_knee_joint": {standing: 0.669}
"*_ankle_pitch_joint": {standing: -0.363}
"*_elbow_joint": {standing: 0.6}
"*_shoulder_pitch_joint left_shoulder_roll_joint": {standing: 0.2}
right_shoulder_roll_joint: {standing: -0.2}
