defaults:
  - common
  - writing
  - _self_

motions: starter  # or a file, a folder, a glob or a YAML list
character: humanoid  # or sword_shield, or an MJCF or URDF file
foot_bodies: null  # the bodies that may touch the floor, as in [left_foot,right_foot]; null: the character's own
robot: null  # as for pretrain; true keeps three hinges through one point as hinges
locked: null  # as for pretrain
out: null  # .npz, .bvh, .glb, .fbx or a robot's .csv for one clip, .gif or .mp4 to preview, or a folder for all clips; null only checks

# Retargeting guesses each of these where it is null. An entry of a YAML list takes the same keys.
joints: null  # the file's joint for any part, as in '{left_hand:LWrist,head:Skull}'
bodies: null  # the character's body for any part, as in '{left_shin:left_knee_link}'
up: null  # the file's axis that points up: +x, -x, +y, -y, +z or -z
facing: null  # the file's axis that becomes +X
scale: null  # metres of the character's travel for each unit of the file
rest: null  # the file's upright pose: zero (no rotations), first (its first frame) or none
ground: null  # metres by which the scaled motion is lowered
skip: null  # frames dropped from the start
travel: null  # file: the root travels as it does there; feet: as the planted feet imply, for a gait that was made in place
