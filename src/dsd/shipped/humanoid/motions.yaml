# Train from a folder that holds cmu/ and deepmimic/. README.md says where they come from.
motions:
  - {group: stand, weight: 5, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
  - {group: walk, weight: 6, file: deepmimic/humanoid3d_walk.txt, loop: true}
  - {group: stride, weight: 7, file: cmu/02_02.bvh, seconds: [0.97, 1.93], loop: true}
  - {group: turn_left, weight: 7, file: starter/turn_right0.txt, loop: true, mirror: true}
  - {group: turn_right, weight: 7, file: starter/turn_right0.txt, loop: true}
  - {group: back, weight: 7, file: deepmimic/humanoid3d_walk.txt, speed: -1, loop: true}
  - {group: jog, weight: 7, file: deepmimic/humanoid3d_jog.txt, loop: true}
  - {group: jog_left, weight: 6, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: 1.8}
  - {group: jog_right, weight: 6, file: deepmimic/humanoid3d_jog.txt, loop: true, turn: -1.8}
  - {group: run, weight: 13, file: deepmimic/humanoid3d_run.txt, loop: true}
  - {group: crouch, weight: 6, file: deepmimic/humanoid3d_stealthy_walk.txt, speed: 2}
  - {group: jump, weight: 9, file: deepmimic/humanoid3d_jump.txt, seconds: [0.12, 1.55], loop: true}
  - {group: punch, weight: 6, file: cmu/02_05.bvh, seconds: [2.03, 3.47], speed: 1.8, loop: true}
  - {group: kick, weight: 8, file: cmu/144_05.bvh, seconds: [2.4, 3.85], loop: true}
