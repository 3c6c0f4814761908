# Train from a folder that holds cmu/ and deepmimic/. README.md says where they come from.
motions:
  - {group: stand, weight: 4, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
  - {group: walk, weight: 7, file: cmu/02_02.bvh, seconds: [0.97, 1.93], loop: true}
  - {group: turn_left, weight: 7, file: starter/turn_right0.txt, loop: true, mirror: true}
  - {group: turn_right, weight: 7, file: starter/turn_right0.txt, loop: true}
  - {group: back, weight: 7, file: deepmimic/humanoid3d_walk.txt, speed: -1, loop: true}
  - {group: run, weight: 8, file: deepmimic/humanoid3d_jog.txt, loop: true}
  - {group: run_left, weight: 7, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: 1.8}
  - {group: run_right, weight: 7, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: -1.8}
  - {group: jump, weight: 8, file: deepmimic/humanoid3d_jump.txt, seconds: [0.12, 1.55], loop: true}
  - {group: chop, weight: 9, file: cmu/02_07.bvh, seconds: [0.77, 2.77], speed: 2.5, loop: true}
  - {group: slash, weight: 9, file: cmu/02_08.bvh, seconds: [2.47, 4.97], speed: 2.8, loop: true}
  - {group: shield, weight: 10, file: cmu/02_05.bvh, seconds: [10.67, 12.17], speed: 2.2, loop: true, mirror: true}
  - {group: kick, weight: 10, file: cmu/144_05.bvh, seconds: [2.4, 3.85], loop: true}
