skeleton: null  # a BVH, glTF or FBX file, on whose rig the motion is written; null: the character's own bones
in_place: false  # whether the root's travel is left out, for a game that moves the character itself
