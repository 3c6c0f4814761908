# Train from a folder that holds open/, cmu/, deepmimic/ and mesh2motion/. README.md says what is in them.
# Each frame is practised as often as its weight says. No clip of unseen.yaml is here, and nothing of ACCAD's Female1.
motions:
  # ACCAD: A is general movement, B walks, C runs, D gestures and stances, E strikes and footwork, G kicks.
  - {weight: 1, file: "open/accad/Male[12]_A[12347]_*.bvh"}
  - {weight: 1, file: "open/accad/Male[12]_A1[345]_*.bvh"}
  - {weight: 0.7, file: "open/accad/Male[12]_B[0-9]*.bvh"}
  - {weight: 1.3, file: "open/accad/Male[12]_C[0-9]*.bvh"}
  - {weight: 2, file: "open/accad/Male[12]_[BC]*Hop*.bvh"}
  - {weight: 2, file: "open/accad/Male[12]_C*Jump*.bvh"}
  - {weight: 0.4, file: "open/accad/Male2_B[0-9]*.bvh", speed: 1.35}
  - {weight: 0.8, file: "open/accad/Male2_[DEF]*.bvh"}
  - {weight: 0.5, file: "open/accad/Male2_E*.bvh", speed: 1.2, amplitude: 1.2}
  - {weight: 2, file: "open/accad/Male2_G[13479]_*.bvh"}
  - {weight: 2, file: "open/accad/Male2_G1[0134689]_*.bvh"}
  - {weight: 1, file: "open/accad/Male2_G1[01369]_*.bvh", speed: 1.15, amplitude: 1.15}
  # CMU: subject 5 and 94 dance, 6 plays basketball, and 01_01, 14_08 and 90_05 jump.
  - {weight: 2, file: "open/cmu/05_0[245679].bvh"}
  - {weight: 2, file: "open/cmu/05_1[034789].bvh"}
  - {weight: 0.7, file: "open/cmu/0[678]_*.bvh"}
  - {weight: 1, file: "open/cmu/09_*.bvh"}
  - {weight: 2, file: open/cmu/09_12.bvh}
  - {weight: 0.4, file: "open/cmu/1[023]*.bvh"}
  - {weight: 1, file: open/cmu/02_06.bvh}
  - {weight: 1, file: open/cmu/144_06.bvh}
  - {weight: 2, file: open/cmu/94_*.bvh}
  - {weight: 3, file: open/cmu/01_01.bvh}
  - {weight: 3, file: open/cmu/14_08.bvh}
  - {weight: 8, file: open/cmu/90_05.bvh}
  - {weight: 0.7, file: "cmu/02_0[578].bvh"}
  # DeepMimic, but for its spin kick
  - {weight: 3, file: "deepmimic/humanoid3d_[kpw]*.txt"}
  - {weight: 4, file: deepmimic/humanoid3d_jog.txt}
  - {weight: 8, file: deepmimic/humanoid3d_jump.txt}
  - {weight: 4, file: deepmimic/humanoid3d_spin.txt}
  - {weight: 4, file: deepmimic/humanoid3d_dance_a.txt}
  # Game animation
  - weight: 1.5
    file: mesh2motion/human-base-animations.glb
    takes: [Crouch_Idle*, Dance*, Hit*, Idle*, Interact, PickUp*, Punch*, Spell*, Sword*]
  - weight: 1.5
    file: mesh2motion/human-addon-animations.glb
    takes: [Angry, Bow, Con*, Dance*, Defend, Dizzy, Fighting*, Jumping*, Power*, Reject]
