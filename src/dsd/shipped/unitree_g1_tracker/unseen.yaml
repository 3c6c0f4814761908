# The clips on which the tracker is measured. It did not train on them.
motions:
  # Gaits, by a person who is not in motions.yaml
  - file: "open/accad/Female1_B0[1359]_*.bvh"
  - file: "open/accad/Female1_B[12][25]_*.bvh"
  - file: "open/accad/Female1_C0[357]_*.bvh"
  - file: "open/accad/Female1_C1[17]_*.bvh"
  - file: open/accad/Female1_C24_SideStepLeft.bvh
  # Dances
  - file: "open/cmu/05_0[38].bvh"
  - file: "open/cmu/05_1[125].bvh"
  - file: deepmimic/humanoid3d_dance_b.txt
  - file: open/accad/Female1_D5_RandomStuff2.bvh
  # Kicks
  - file: "open/accad/Male2_G[2568]_*.bvh"
  - file: open/accad/Male2_G12_CrescentLeft.bvh
  - file: open/accad/Male2_G20_ReverseSpinCrescentRight.bvh
  - file: cmu/144_05.bvh
  # Jumps
  - file: open/accad/Female1_A13_Skipping.bvh
  - file: "open/accad/Female1_B1[78]_*.bvh"
  - file: open/accad/Female1_C19_RunToHopToWalk.bvh
  - file: open/accad/Female1_C20_RunToJumpToWalk.bvh
  - file: open/cmu/02_04.bvh
  - file: cmu/16_01.bvh
