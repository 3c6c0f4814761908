# Train from a folder that holds open/, cmu/, deepmimic/ and mesh2motion/. README.md says what is in them.
# Each frame is practised as often as its weight says, so short and rare clips weigh much.
motions:
  # ACCAD: A is general movement, B walks, C runs, D gestures and stances, E strikes and footwork, G kicks.
  - {weight: 0.5, file: "open/accad/*_[AB][0-9]*.bvh"}
  - {weight: 0.25, file: "open/accad/Male2_[AB][0-9]*.bvh", speed: 1.4, amplitude: 1.15}
  - {weight: 0.25, file: "open/accad/Male2_[BC][0-9]*.bvh", speed: 0.8}
  - {weight: 1, file: "open/accad/*_[CD][0-9]*.bvh"}
  - {weight: 0.6, file: "open/accad/*_C[0-9]*.bvh", speed: 1.25}
  - {weight: 0.5, file: "open/accad/*_C[0-9]*.bvh", amplitude: 1.2}
  - {weight: 1, file: "open/accad/Male2_[EFG]*.bvh"}
  - {weight: 1, file: "open/accad/Male2_[DEFG]*.bvh", speed: 1.3}
  - {weight: 1, file: "open/accad/Male2_[DEFG]*.bvh", amplitude: 1.3}
  - {weight: 0.5, file: "open/accad/Male2_[EFG]*.bvh", speed: -1.15, amplitude: 1.15, turn: 0.8}
  - {weight: 0.3, file: "open/accad/Male2_[EG]*.bvh", speed: 0.75}
  # CMU: subject 5 dances and 6 plays basketball. 90_28, 144_01 and 144_30 hover over the floor, and 02_02, 02_09,
  # 35_01, 104_43, 124_07, 137_38 and 144_03 are kept for validation.
  - {weight: 0.7, file: "open/cmu/[01][0-35-9]*.bvh"}
  - {weight: 0.7, file: open/cmu/14_08.bvh}
  - {weight: 0.7, file: open/cmu/144_06.bvh}
  - {weight: 1.5, file: open/cmu/94_*.bvh}
  - {weight: 0.8, file: open/cmu/94_*.bvh, speed: 1.2, amplitude: 1.2}
  - {weight: 0.6, file: "open/cmu/0[56]_*.bvh", speed: 1.2, amplitude: 1.2}
  - {weight: 2, file: open/cmu/09_*.bvh, speed: 1.25}
  - {weight: 5, file: open/cmu/90_05.bvh}
  - {weight: 1, file: "cmu/02_0[13578].bvh"}
  - {weight: 1.5, file: "cmu/02_0[578].bvh", speed: 1.6, amplitude: 1.3}
  - {weight: 1, file: "cmu/[01][679]_01.bvh"}
  - {weight: 1, file: cmu/144_05.bvh}
  - {weight: 0.3, file: cmu/104_41.bvh}
  - {weight: 0.3, file: cmu/137_23.bvh}
  - {weight: 4, file: cmu/90_02.bvh}
  # DeepMimic
  - {weight: 0.1, file: deepmimic/humanoid3d_long_*.txt}
  - {weight: 2, file: "deepmimic/humanoid3d_[jkpwz]*.txt"}
  - {weight: 2, file: "deepmimic/humanoid3d_[jkpw]*.txt", speed: 1.2, amplitude: 1.2}
  - {weight: 4, file: deepmimic/humanoid3d_run.txt}
  - {weight: 2, file: deepmimic/humanoid3d_stealthy_walk.txt}
  - {weight: 3, file: deepmimic/humanoid3d_crawl.txt}
  - {weight: 4, file: deepmimic/humanoid3d_dance_*.txt}
  - {weight: 8, file: deepmimic/humanoid3d_*flip.txt}
  - {weight: 8, file: deepmimic/humanoid3d_cartwheel.txt}
  - {weight: 8, file: deepmimic/humanoid3d_spinkick.txt}
  - {weight: 8, file: deepmimic/humanoid3d_roll.txt}
  - {weight: 6, file: deepmimic/humanoid3d_spin.txt, speed: 1.2}
  - {weight: 8, file: deepmimic/humanoid3d_getup_*.txt}
  # Falls: get-ups played backwards, and lying down in haste.
  - {weight: 6, file: deepmimic/humanoid3d_getup_*.txt, speed: -1.5}
  - {weight: 6, file: deepmimic/humanoid3d_getup_*.txt, speed: -2.2, turn: 1.5}
  - {weight: 2, file: open/accad/*CrouchToLie.bvh, speed: 2.5}
  - {weight: 8, file: mesh2motion/human-base-animations.glb, takes: Death01}
  - {weight: 6, file: mesh2motion/human-base-animations.glb, takes: Death01, speed: 0.75, turn: 1.5}
  - {weight: 6, file: mesh2motion/human-base-animations.glb, takes: Death01, amplitude: 1.3, turn: 3}
  # Game animation, but for what flies, swims or needs furniture.
  - weight: 2
    file: mesh2motion/human-base-animations.glb
    takes: [Crouch*, Dance*, Fixing*, Hit*, Idle*, Interact, Jog*, Jump_Land, PickUp*, Pistol*, Punch*, Spell*, Sword*, Walk*]
  - {weight: 6, file: mesh2motion/human-base-animations.glb, takes: [Crouch*, Punch*, Sword_Attack], amplitude: 1.2}
  - weight: 2
    file: mesh2motion/human-addon-animations.glb
    takes: [Angry, Bow, Con*, Crawl_RM, Dance*, Defend, Dizzy, Fighting*, Jumping*, Kneeling*, Meditate, Power*, Pushup, Reject, Sleeping, T*]
