# Train from a folder that holds open/, cmu/ and deepmimic/. README.md says where they come from.
# Each clip has the same share unless it is weighted, so the many plain walks weigh little, and what is hard weighs more.
motions:
  # Clean cycles, some bent into turns, for a high-level policy to steer with.
  - {weight: 5, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
  - {weight: 3, file: deepmimic/humanoid3d_walk.txt, loop: true}
  - {weight: 1.5, file: deepmimic/humanoid3d_walk.txt, loop: true, turn: 1.2}
  - {weight: 1.5, file: deepmimic/humanoid3d_walk.txt, loop: true, turn: -1.2}
  - {weight: 1.5, file: deepmimic/humanoid3d_walk.txt, loop: true, turn: 2.8}
  - {weight: 1.5, file: deepmimic/humanoid3d_walk.txt, loop: true, turn: -2.8}
  - {weight: 1.5, file: deepmimic/humanoid3d_walk.txt, loop: true, speed: -1}
  - {weight: 2, file: cmu/02_02.bvh, seconds: [0.97, 1.93], loop: true}
  - {weight: 1.5, file: starter/turn_right0.txt, loop: true}
  - {weight: 1.5, file: starter/turn_right0.txt, loop: true, mirror: true}
  - {weight: 3, file: deepmimic/humanoid3d_jog.txt, loop: true}
  - {weight: 2, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: 1.8}
  - {weight: 2, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: -1.8}
  - {weight: 5, file: deepmimic/humanoid3d_run.txt, loop: true}
  - {weight: 2, file: deepmimic/humanoid3d_run.txt, loop: true, turn: 0.8}
  - {weight: 2, file: deepmimic/humanoid3d_run.txt, loop: true, turn: -0.8}
  - {weight: 3, file: deepmimic/humanoid3d_run.txt, loop: true, speed: 1.2}
  - {weight: 2, file: deepmimic/humanoid3d_stealthy_walk.txt, speed: 2}
  - {weight: 6, file: deepmimic/humanoid3d_jump.txt, seconds: [0.12, 1.55], loop: true}
  - {weight: 2, file: cmu/02_05.bvh, seconds: [2.03, 3.47], speed: 1.8, loop: true}
  - {weight: 3, file: cmu/144_05.bvh, seconds: [2.4, 3.85], loop: true}
  # DeepMimic
  - {weight: 0.3, file: starter}
  - {weight: 1, file: deepmimic/humanoid3d_getup_*.txt}
  - {weight: 3, file: "deepmimic/humanoid3d_dance_[ab].txt"}
  - {weight: 2.5, file: deepmimic/humanoid3d_crawl.txt}
  - {weight: 2, file: deepmimic/humanoid3d_kick.txt}
  - {weight: 2, file: deepmimic/humanoid3d_punch.txt}
  - {weight: 1.5, file: deepmimic/humanoid3d_zombie_walk.txt}
  - {weight: 1, file: deepmimic/humanoid3d_*spin*.txt}
  - {weight: 1, file: deepmimic/humanoid3d_roll.txt}
  - {weight: 0.5, file: deepmimic/humanoid3d_cartwheel.txt}
  - {weight: 0.3, file: deepmimic/humanoid3d_*flip.txt}
  - {weight: 0.3, file: deepmimic/humanoid3d_long_*.txt}
  # ACCAD: A is general movement, B walks, C runs, D gestures and stances, E strikes and footwork, G kicks.
  - {weight: 0.7, file: "open/accad/*_A[02-9]*.bvh"}
  - {weight: 0.3, file: open/accad/*_A1_*.bvh}
  - {weight: 1, file: "open/accad/*_A1[0-9]_*.bvh"}
  - {weight: 0.3, file: "open/accad/*_B[0-9]_*.bvh"}
  - {weight: 0.3, file: open/accad/*_B0*.bvh}
  - {weight: 0.3, file: "open/accad/*_B1[0-6]_*.bvh"}
  - {weight: 1.5, file: "open/accad/*_B1[78]_*.bvh"}
  - {weight: 1, file: "open/accad/*_B2[23]_*.bvh", speed: 1.2}
  - {weight: 0.4, file: "open/accad/*_B2[4-7]_*.bvh"}
  - {weight: 0.7, file: "open/accad/*_C[0-9]*.bvh"}
  - {weight: 0.9, file: "open/accad/*_D[0-9]*.bvh"}
  - {weight: 1.1, file: "open/accad/*_E[0-9]*.bvh"}
  - {weight: 2, file: "open/accad/*_G[0-9]*.bvh"}
  - {weight: 1.5, file: open/accad/*_Extended_*.bvh}
  - {weight: 1.5, file: open/accad/*_Form_*.bvh}
  # CMU: subject 5 dances, 6 plays basketball, 7 and 8 walk, and 9 runs.
  # 90_28, 144_01 and 144_30 are left out, because they hover over the floor.
  - {weight: 0.6, file: "cmu/[0-9][0-9]_*.bvh"}
  - {weight: 0.6, file: "cmu/1[0-3][0-9]_*.bvh"}
  - {weight: 0.6, file: cmu/144_0*.bvh}
  - {weight: 2, file: "open/cmu/0[12]_*.bvh"}
  - {weight: 1.2, file: open/cmu/05_*.bvh}
  - {weight: 0.6, file: open/cmu/06_*.bvh}
  - {weight: 0.25, file: "open/cmu/0[78]_*.bvh"}
  - {weight: 0.4, file: open/cmu/09_*.bvh}
  - {weight: 1.2, file: "open/cmu/1[0-3]*.bvh"}
  - {weight: 1.2, file: open/cmu/14_08.bvh}
  - {weight: 1.2, file: open/cmu/144_06.bvh}
  - {weight: 0.5, file: open/cmu/90_05.bvh}
  - {weight: 4, file: open/cmu/94_*.bvh}
