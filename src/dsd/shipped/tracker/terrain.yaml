# The motions on which the layers for terrain train: mostly gaits.
motions:
  - {weight: 8, file: "open/accad/Male[12]_B3_*.bvh"}
  - {weight: 4, file: "open/accad/Male[12]_C3_*.bvh"}
  - {weight: 0.3, file: "open/accad/Male2_[BC][1-9]_*.bvh"}
  - {weight: 0.3, file: "open/accad/Male2_A[13]_*.bvh"}
  - {weight: 0.2, file: "open/accad/Male2_[EG][1-3]_*.bvh"}
  - {weight: 1.5, file: "open/cmu/0[78]_0[2-9].bvh"}
  - {weight: 1.5, file: "open/cmu/09_0*.bvh"}
  - {weight: 6, file: deepmimic/humanoid3d_walk.txt}
  - {weight: 4, file: deepmimic/humanoid3d_jog.txt}
  - {weight: 4, file: deepmimic/humanoid3d_run.txt}
