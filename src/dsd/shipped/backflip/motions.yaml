# Train from a folder that holds cmu/. README.md says where it comes from.
motions:
  - {group: backflip, weight: 9, file: starter/humanoid3d_backflip.txt, seconds: [0.2, 1.62], loop: true}
  - {group: stand, weight: 1, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
