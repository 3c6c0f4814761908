# For the last iteration of training, which sets each skill's share of the latents: more standing and turning.
motions:
  - motions.yaml
  - {group: stand, weight: 10, file: cmu/16_01.bvh, seconds: [2.2, 2.7], loop: true}
  - {group: turn_left, weight: 5, file: starter/turn_right0.txt, loop: true, mirror: true}
  - {group: turn_right, weight: 5, file: starter/turn_right0.txt, loop: true}
