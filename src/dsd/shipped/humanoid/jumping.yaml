# For one stage of training: the same motion, with a third of it jumps.
motions:
  - motions.yaml
  - {group: jump, weight: 36, file: deepmimic/humanoid3d_jump.txt, seconds: [0.12, 1.55], loop: true}
