# For the last iteration of training, which sets each skill's share of the latents: more standing and walking.
motions:
  - motions.yaml
  - {group: stand, weight: 10, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
  - {group: walk, weight: 6, file: deepmimic/humanoid3d_walk.txt, loop: true}
  - {group: turn_left, weight: 3, file: starter/turn_right0.txt, loop: true, mirror: true}
  - {group: turn_right, weight: 3, file: starter/turn_right0.txt, loop: true}
  - {group: run, weight: 5, file: deepmimic/humanoid3d_run.txt, loop: true}
  - {group: jump, weight: 3, file: deepmimic/humanoid3d_jump.txt, seconds: [0.12, 1.55], loop: true}
