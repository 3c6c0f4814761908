# Train from a folder that holds open/ and deepmimic/. README.md says what is in them.
motions:
  - {file: open}
  - {file: "open/accad/*_C[0-9]*.bvh", speed: 1.25, weight: 0.7}
  - {file: open/cmu/09_*.bvh, speed: 1.25, weight: 2}
  - {file: deepmimic/humanoid3d_getup_*.txt, weight: 12}
