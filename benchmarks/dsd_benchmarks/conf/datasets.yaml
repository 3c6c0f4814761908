known_datasets:  # files are under data=
  starter: {character: humanoid, files: [starter]}
  deepmimic:  # the starter set, and the other upright clips in DeepMimic's data/motions
    character: humanoid
    files:
      - starter
      - deepmimic/humanoid3d_dance_spin.txt
      - deepmimic/humanoid3d_jog.txt
      - deepmimic/humanoid3d_long_*.txt
      - deepmimic/humanoid3d_sideflip.txt
      - deepmimic/humanoid3d_*_walk.txt
  # From ASE's repository.
  reallusion: {character: sword_shield, files: [ase/reallusion_sword_shield/dataset_reallusion_sword_shield.yaml]}
  lafan1: {character: humanoid, files: [lafan1]}  # BVH files. The stored result is of one file of walking
  mimickit: {character: humanoid, files: [mimickit/humanoid]}  # .pkl files
