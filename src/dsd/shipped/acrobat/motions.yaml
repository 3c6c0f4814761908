# Train from a folder that holds open/, cmu/, deepmimic/ and mesh2motion/. README.md says where they come from.
# Each entry is one skill. Names and captions are model-labelled. A small `turn` makes an action end facing as it began.
motions:
  # Standing
  - {name: stand, file: mesh2motion/human-base-animations.glb, takes: Idle_Loop, amplitude: 1.5, loop: true, weight: 3,
     caption: stands at ease and breathes}
  - {name: guard, file: open/accad/Male2_E8_Bounce.bvh, seconds: [4.87, 5.67], loop: true,
     caption: bounces lightly in a fighting stance}
  - {name: swing_arms, file: open/accad/Male2_A3_SwingArms.bvh, seconds: [5.7, 7.77], loop: true,
     caption: swings both arms from side to side}
  - {name: taunt, file: open/accad/Male2_D9_Victory1.bvh, seconds: [0.8, 4.9],
     caption: taunts with a flourish of the arms and a deep lunge}
  - {name: switch_stance, file: open/accad/Male2_D16_SwitchStanceMore.bvh, seconds: [0.45, 3.15],
     caption: "hops to change the leading foot, and back"}
  - {name: scoop, file: open/cmu/02_06.bvh, seconds: [2.8, 5.6],
     caption: "squats, scoops from the floor and lifts an arm high"}
  - {name: bend_over, file: open/accad/Male2_D7_WalkToBow.bvh, seconds: [2.7, 5.2],
     caption: bends forward in a bow}
  - {name: kneel_and_rise, file: mesh2motion/human-base-animations.glb, takes: Fixing_Kneeling, speed: 1.3,
     caption: "kneels on one knee, works with the hands and rises"}
  - {name: crouch, file: open/accad/Male2_A7_Crouch.bvh, seconds: [3.0, 4.4], loop: true, weight: 2,
     caption: stays in a low squat}
  - {name: squat, file: open/accad/Male2_A7_Crouch.bvh, seconds: [1.1, 3.0], weight: 0.4,
     caption: sinks from standing into a squat}
  # Walks
  - {name: walk, file: open/accad/Male2_B3_Walk.bvh, seconds: [2.3, 3.3], speed: 0.9, loop: true, weight: 3,
     caption: walks forward}
  - {name: stride, file: open/cmu/08_07.bvh, seconds: [0.97, 2.27], loop: true,
     caption: walks with very long strides}
  - {name: sneak, file: deepmimic/humanoid3d_stealthy_walk.txt, speed: 1.6,
     caption: "sneaks forward, bent low"}
  - {name: swagger, file: cmu/137_38.bvh, seconds: [8.13, 9.77], speed: 1.15, loop: true,
     caption: walks slowly with swaying hips}
  - {name: limp, file: open/cmu/105_24.bvh, seconds: [9.7, 11.63], loop: true,
     caption: limps on a hurt leg}
  - {name: zombie, file: deepmimic/humanoid3d_zombie_walk.txt,
     caption: shuffles like a zombie}
  - {name: mummy, file: open/cmu/105_05.bvh, seconds: [5.6, 7.4], loop: true,
     caption: walks stiffly with both arms held out}
  - {name: lurch, file: open/cmu/120_22.bvh, seconds: [7.3, 8.53], loop: true,
     caption: lurches forward unevenly}
  - {name: march, file: mesh2motion/human-base-animations.glb, takes: Walk_Formal_Loop, speed: 1.2, amplitude: 1.25, loop: true,
     caption: marches with a straight back}
  - {name: crouch_walk, file: mesh2motion/human-base-animations.glb, takes: Crouch_Fwd_Loop, loop: true, weight: 1.5,
     caption: walks forward in a deep crouch}
  # Runs
  - {name: run, file: deepmimic/humanoid3d_run.txt, weight: 3,
     caption: runs forward}
  - {name: jog, file: deepmimic/humanoid3d_jog.txt, weight: 2,
     caption: jogs forward}
  - {name: lope, file: cmu/02_03.bvh, seconds: [0.67, 1.43], loop: true,
     caption: runs at an easy pace}
  - {name: bound, file: open/accad/Male2_C3_Run.bvh, seconds: [0.73, 1.5], speed: 0.9, amplitude: 1.2, loop: true,
     caption: "runs with long, springy strides"}
  - {name: sprint, file: open/accad/Female1_C03_Run.bvh, seconds: [0.37, 1.1], loop: true, weight: 1.5,
     caption: sprints at full speed}
  - {name: dash, file: open/accad/Male1_C03_Run.bvh, seconds: [0.0, 0.67], loop: true,
     caption: runs fast}
  - {name: start_running, file: open/accad/Male2_C1_StandToRun.bvh, seconds: [1.5, 3.6], weight: 0.4,
     caption: sets off from standing into a run}
  # Backwards
  - {name: walk_back, file: open/accad/Male2_B4_StandToWalkBackwards.bvh, seconds: [1.23, 2.37], loop: true, weight: 1.5,
     caption: walks backwards}
  - {name: walk_back_slow, file: open/accad/Male1_B4_StandToWalkBack.bvh, seconds: [6.83, 8.13], loop: true,
     caption: walks slowly backwards}
  - {name: stride_back, file: open/accad/Male2_B8_WalkBackwardsStopForward.bvh, seconds: [0.57, 1.53], loop: true,
     caption: walks backwards with long steps}
  - {name: jog_back, file: open/accad/Male2_C6_StandToRunBackwards.bvh, seconds: [4.13, 4.87], speed: 0.9, loop: true,
     caption: jogs backwards}
  - {name: sneak_back, file: deepmimic/humanoid3d_stealthy_walk.txt, speed: -1.6,
     caption: "sneaks backwards, bent low"}
  - {name: crouch_walk_back, file: mesh2motion/human-base-animations.glb, takes: Crouch_Fwd_Loop, loop: true, speed: -1,
     caption: walks backwards in a deep crouch}
  - {name: run_back, file: open/accad/Male2_C7_RunBackwards.bvh, seconds: [0.7, 1.4], loop: true,
     caption: runs backwards}
  # Turns
  - {name: walk_left, file: open/accad/Male2_B3_Walk.bvh, seconds: [2.3, 3.3], speed: 0.9, loop: true, turn: 0.6,
     caption: walks in a wide curve to the left}
  - {name: walk_right, file: open/accad/Male2_B3_Walk.bvh, seconds: [2.3, 3.3], speed: 0.9, loop: true, turn: -0.6,
     caption: walks in a wide curve to the right}
  - {name: circle_left, file: open/accad/Male2_B9_WalkTurnLeft90.bvh, seconds: [2.37, 3.37], loop: true,
     caption: walks in a tight circle to the left}
  - {name: circle_right, file: open/accad/Male2_B12_WalkTurnRight90.bvh, seconds: [2.1, 3.17], loop: true,
     caption: walks in a tight circle to the right}
  - {name: pivot_left, file: deepmimic/humanoid3d_long_walk3.txt, seconds: [6.4, 8.57], loop: true, mirror: true,
     caption: turns to the left in small steps}
  - {name: jog_left, file: cmu/02_03.bvh, seconds: [0.67, 1.43], loop: true, turn: 0.8,
     caption: jogs in a curve to the left}
  - {name: jog_right, file: cmu/02_03.bvh, seconds: [0.67, 1.43], loop: true, turn: 0.8, mirror: true,
     caption: jogs in a curve to the right}
  - {name: run_left, file: cmu/09_01.bvh, seconds: [0.0, 0.73], loop: true, turn: 0.6,
     caption: runs in a curve to the left}
  - {name: run_right, file: cmu/09_01.bvh, seconds: [0.0, 0.73], loop: true, turn: 0.6, mirror: true,
     caption: runs in a curve to the right}
  - {name: swerve_left, file: open/accad/Male1_C12_RunTurnLeft45.bvh, seconds: [0.27, 1.73], loop: true,
     caption: "runs, and swerves to the left every few steps"}
  - {name: swerve_right, file: open/accad/Male1_C12_RunTurnLeft45.bvh, seconds: [0.27, 1.73], loop: true, mirror: true,
     caption: "runs, and swerves to the right every few steps"}
  - {name: cut_left, file: open/accad/Male2_C14_RunTurnRight90.bvh, seconds: [0.03, 1.73], loop: true, mirror: true,
     caption: "runs, and cuts sharply to the left"}
  - {name: cut_right, file: open/accad/Male2_C14_RunTurnRight90.bvh, seconds: [0.03, 1.73], loop: true,
     caption: "runs, and cuts sharply to the right"}
  # Sideways
  - {name: sidestep_left, file: open/accad/Male2_B22_SideStepLeft.bvh, seconds: [0.63, 2.03], loop: true,
     caption: steps sideways to the left}
  - {name: sidestep_right, file: open/accad/Male2_B22_SideStepLeft.bvh, seconds: [0.63, 2.03], loop: true, mirror: true,
     caption: steps sideways to the right}
  - {name: side_lunge_left, file: open/accad/Male1_C24_QuickSideStepLeft.bvh, seconds: [0.65, 2.22],
     caption: "takes one quick, wide step to the left"}
  - {name: side_lunge_right, file: open/accad/Male1_C24_QuickSideStepLeft.bvh, seconds: [0.65, 2.22], mirror: true,
     caption: "takes one quick, wide step to the right"}
  - {name: side_hop_left, file: open/accad/Male2_C24_QuickSidestepLeft.bvh, seconds: [0.03, 1.3],
     caption: hops aside to the left}
  - {name: side_hop_right, file: open/accad/Male2_C24_QuickSidestepLeft.bvh, seconds: [0.03, 1.3], mirror: true,
     caption: hops aside to the right}
  - {name: cross_step_right, file: open/accad/Female1_B23_SideStepRight.bvh, seconds: [3.3, 4.67], loop: true,
     caption: walks to the right with crossing steps}
  - {name: side_run_right, file: open/cmu/06_09.bvh, seconds: [1.07, 1.73], loop: true, mirror: true,
     caption: shuffles fast to the right}
  # Jumps
  - {name: jump, file: cmu/16_01.bvh, seconds: [0.33, 1.93], weight: 2,
     caption: jumps straight up}
  - {name: broad_jump, file: open/cmu/01_01.bvh, seconds: [1.1, 2.9],
     caption: jumps forward from both feet}
  - {name: bounce, file: mesh2motion/human-addon-animations.glb, takes: Jumping_Jacks, loop: true,
     caption: bounces on the spot in jumping jacks}
  - {name: skip, file: open/accad/Female1_A13_Skipping.bvh, seconds: [1.03, 2.33], loop: true,
     caption: skips forward}
  - {name: skip_low, file: open/accad/Female1_A14_StandToSkip.bvh, seconds: [2.13, 3.43], loop: true,
     caption: skips forward with small hops}
  - {name: skip_high, file: open/accad/Male2_A13_Skip.bvh, seconds: [0.63, 2.03], loop: true,
     caption: skips forward with high knees}
  - {name: hop_step, file: open/accad/Male2_B17_WalkToHopToWalk.bvh, seconds: [1.07, 2.9], loop: true,
     caption: "walks, with a hop every few steps"}
  - {name: hop_kick, file: open/accad/Male2_G10_RoundhouseLeadingLeft.bvh, seconds: [0.2, 1.75],
     caption: hops in and kicks with the leading leg}
  - {name: hop_reach, file: open/cmu/14_08.bvh, seconds: [0.9, 3.2],
     caption: hops and reaches overhead}
  - {name: running_hop, file: open/accad/Female1_C19_RunToHopToWalk.bvh, seconds: [0.97, 1.97], loop: true,
     caption: "runs, with a hop in each stride"}
  # Punches
  - {name: punch, file: open/accad/Male2_E1_JabLeft.bvh, seconds: [0.88, 1.92], weight: 2,
     caption: jabs with the left fist}
  - {name: lunge_punch, file: deepmimic/humanoid3d_punch.txt,
     caption: lunges forward with a straight punch}
  - {name: cross_left, file: open/accad/Male2_E3_CrossLeft.bvh, seconds: [0.48, 1.92],
     caption: throws a cross with the left fist}
  - {name: cross_right, file: open/accad/Male2_E4_CrossRight.bvh, seconds: [0.28, 1.58],
     caption: throws a cross with the right fist}
  - {name: hook_left, file: open/accad/Male2_E5_HookLeft.bvh, seconds: [0.52, 2.05],
     caption: throws a hook with the left fist}
  - {name: hook_right, file: open/accad/Male2_E6_HookRight.bvh, seconds: [0.61, 2.08],
     caption: throws a hook with the right fist}
  - {name: uppercut_left, file: open/accad/Male2_E7_UppercutLeft.bvh, seconds: [0.35, 1.95],
     caption: throws an uppercut with the left fist}
  - {name: uppercut_right, file: open/accad/Male2_E8_UppercutRight.bvh, seconds: [0.23, 1.58],
     caption: throws an uppercut with the right fist}
  - {name: body_cross_left, file: open/accad/Male2_E13_BodyCrossLeft.bvh, seconds: [0.05, 1.18],
     caption: dips and punches low with the left fist}
  - {name: body_cross_right, file: open/accad/Male2_E14_BodyCrossRight.bvh, seconds: [0.62, 1.78],
     caption: dips and punches low with the right fist}
  - {name: body_hook_left, file: open/accad/Male2_E9_BodyHookLeft.bvh, seconds: [0.68, 2.17],
     caption: throws a low hook with the left fist}
  - {name: body_hook_right, file: open/accad/Male2_E10_BodyHookRight.bvh, seconds: [0.3, 1.55],
     caption: throws a low hook with the right fist}
  - {name: turning_strike, file: open/accad/Male2_E11_BackfistLeft.bvh, seconds: [0.32, 1.88],
     caption: turns the shoulders and strikes with the back of the fist}
  # Defence
  - {name: block_high, file: open/accad/Male2_E17_BlockMiddleHigh.bvh, seconds: [0.29, 1.95],
     caption: blocks a high blow in front}
  - {name: block_low, file: open/accad/Male2_E18_BlockMiddleLow.bvh, seconds: [0.5, 2.32],
     caption: blocks a low blow in front}
  - {name: block_left_high, file: open/accad/Male2_E11_BlockLeftHigh.bvh, seconds: [0.38, 1.78],
     caption: blocks high on the left}
  - {name: block_left_middle, file: open/accad/Male2_E15_BlockLeftMiddle.bvh, seconds: [0.52, 1.62],
     caption: blocks at chest height on the left}
  - {name: block_left_low, file: open/accad/Male2_E12_BlockLeftLow.bvh, seconds: [0.18, 1.92],
     caption: blocks low on the left}
  - {name: duck_left, file: open/accad/Male2_E21_DuckLeft.bvh, seconds: [0.72, 1.82],
     caption: ducks down to the left}
  - {name: duck_right, file: open/accad/Male2_E22_DuckRight.bvh, seconds: [0.35, 1.42],
     caption: ducks down to the right}
  - {name: advance, file: open/accad/Male2_E3_Advance.bvh, seconds: [1.3, 2.23], loop: true,
     caption: advances side-on in a fighting stance}
  - {name: retreat, file: open/accad/Male2_E5_Retreat.bvh, seconds: [4.4, 5.4], loop: true,
     caption: retreats side-on in a fighting stance}
  - {name: retreat_fast, file: open/accad/Male2_E5_Retreat.bvh, seconds: [2.0, 2.9], speed: 1.25, loop: true,
     caption: retreats quickly in a fighting stance}
  - {name: circle_opponent, file: open/accad/Male2_E9_SideStepLeft.bvh, seconds: [0.03, 1.5], loop: true, turn: -0.6,
     caption: sidesteps round an opponent in a fighting stance}
  # Kicks
  - {name: kick, file: cmu/144_05.bvh, seconds: [2.4, 3.85], weight: 2,
     caption: kicks forward}
  - {name: low_kick, file: open/accad/Male2_G14_RoundhouseBodyLeft.bvh, seconds: [0.03, 1.58], amplitude: 0.7,
     caption: kicks low with the left leg}
  - {name: knee_kick, file: open/cmu/144_06.bvh, seconds: [22.07, 23.8],
     caption: raises a knee and snaps the foot out}
  - {name: front_kick, file: open/accad/Male2_G2_FrontKick.bvh, seconds: [0.22, 1.69],
     caption: kicks forward from a fighting stance}
  - {name: push_kick, file: open/accad/Male2_G18_PushKickRight.bvh, seconds: [0.08, 1.41],
     caption: pushes forward with the sole of the right foot}
  - {name: axe_kick, file: open/accad/Male2_G6_AxeKick.bvh, seconds: [1.13, 2.87],
     caption: swings a leg high and chops it down}
  - {name: back_kick, file: open/accad/Male2_G5_BackKick.bvh, seconds: [0.2, 1.92],
     caption: kicks backwards}
  - {name: double_kick, file: open/accad/Male2_G16_DoubleKick.bvh, seconds: [0.55, 2.45],
     caption: kicks twice without setting the foot down}
  - {name: side_kick_left, file: open/accad/Male2_G1_SidekickLeadingLeft.bvh, seconds: [0.5, 2.21],
     caption: kicks sideways with the left leg}
  - {name: side_kick_right, file: open/accad/Male2_G3_SidekickLeadingRight.bvh, seconds: [0.08, 1.88],
     caption: kicks sideways with the right leg}
  - {name: crescent_kick_left, file: open/accad/Male2_G12_CrescentLeft.bvh, seconds: [0.6, 2.02], turn: -0.54,
     caption: sweeps the left leg in a high arc}
  - {name: crescent_kick_right, file: open/accad/Male2_G13_CrescentRight.bvh, seconds: [0.33, 1.75], turn: 0.5,
     caption: sweeps the right leg in a high arc}
  - {name: roundhouse_left, file: open/accad/Male2_G8_RoundhouseLeft.bvh, seconds: [0.07, 1.82],
     caption: throws a roundhouse kick with the left leg}
  - {name: roundhouse_right, file: open/accad/Male2_G9_RoundhouseRightT2.bvh, seconds: [0.27, 2.08],
     caption: throws a roundhouse kick with the right leg}
  - {name: roundhouse_high, file: open/accad/Male2_G11_RoundhouseLeadingRight.bvh, seconds: [0.7, 2.38], amplitude: 1.1,
     caption: throws a high roundhouse kick with the leading right leg}
  - {name: body_kick_left, file: open/accad/Male2_G14_RoundhouseBodyLeft.bvh, seconds: [0.03, 1.58],
     caption: kicks at body height with the left leg}
  - {name: body_kick_right, file: open/accad/Male2_G15_RoundhouseBodyRight.bvh, seconds: [0.07, 1.59],
     caption: kicks at body height with the right leg}
  - {name: spin_kick, file: open/accad/Male2_G4_SpinningBackKick.bvh, seconds: [0.53, 2.05],
     caption: spins round into a back kick}
  - {name: capoeira_kick, file: open/accad/Male2_G7_Capoeira.bvh, seconds: [0.1, 1.68],
     caption: "bends low and sweeps a leg overhead, as in capoeira"}
  - {name: kick_and_duck, file: deepmimic/humanoid3d_kick.txt, seconds: [0.07, 1.38],
     caption: kicks to the side and ends bent low}
  # Acrobatics
  - {name: backflip, file: deepmimic/humanoid3d_backflip.txt, loop: false, weight: 6,
     caption: does a backflip from standing}
  - {name: side_flip, file: deepmimic/humanoid3d_sideflip.txt, loop: false, weight: 4,
     caption: takes a step and flips sideways through the air}
  - {name: cartwheel, file: cmu/90_02.bvh, seconds: [2.4, 5.0], weight: 4,
     caption: does a cartwheel}
  - {name: roll, file: deepmimic/humanoid3d_roll.txt, loop: false, weight: 4,
     caption: rolls forward over a shoulder and stands up}
  - {name: jump_kick, file: open/cmu/90_05.bvh, seconds: [0.85, 3.5], weight: 4,
     caption: "runs up, leaps and kicks with a turn in the air"}
  - {name: tornado_kick, file: deepmimic/humanoid3d_spinkick.txt, weight: 1.5,
     caption: jumps and spins into one kick after another}
  # Dances
  - {name: dance_whirl, file: deepmimic/humanoid3d_dance_a.txt,
     caption: "dances, whirling both arms in wide circles"}
  - {name: dance_sway, file: mesh2motion/human-addon-animations.glb, takes: Dance_Body_Roll, loop: true,
     caption: "dances, rolling and swaying the body"}
  - {name: dance_spin, file: deepmimic/humanoid3d_dance_spin.txt,
     caption: spins round and round with the arms out}
  - {name: dance_spin_low, file: open/accad/Male2_Extended_2.bvh, seconds: [5.3, 7.33], loop: true,
     caption: "whirls round, bent low"}
  - {name: dance_arabesque, file: open/cmu/05_14.bvh, seconds: [3.0, 5.2],
     caption: "dances an arabesque, with one leg raised behind"}
  - {name: dance_reach, file: mesh2motion/human-addon-animations.glb, takes: Dance_Reach_Hip, loop: true,
     caption: "dances, dipping and reaching up"}
  - {name: dance_steps, file: mesh2motion/human-addon-animations.glb, takes: Dance_Charleston, loop: true,
     caption: dances the Charleston}
  - {name: dance_turn, file: deepmimic/humanoid3d_dance_b.txt, turn: 0.8,
     caption: dances round in a circle with hopping steps}
  # Sport, with empty hands
  - {name: dribble, file: open/cmu/06_04.bvh, seconds: [1.07, 2.1], loop: true,
     caption: dribbles a ball forward}
  - {name: dribble_back, file: open/cmu/06_06.bvh, seconds: [1.2, 2.27], loop: true,
     caption: dribbles a ball backwards}
  - {name: dribble_left, file: open/cmu/06_08.bvh, seconds: [0.87, 2.17], loop: true,
     caption: dribbles a ball to the left}
  - {name: shoot, file: open/cmu/06_15.bvh, seconds: [1.2, 3.4],
     caption: takes a jump shot}
  - {name: pitch, file: open/cmu/124_01.bvh, seconds: [1.7, 5.0], turn: -0.25,
     caption: winds up and pitches a ball}
  - {name: sword_chop, file: mesh2motion/human-base-animations.glb, takes: Sword_Attack,
     caption: lunges and chops with a sword}
  - {name: sword_swing, file: cmu/02_08.bvh, seconds: [3.4, 5.77], loop: true,
     caption: swings a sword from side to side}
  # On the floor
  - {name: crawl, file: open/accad/Male2_A11_Crawl.bvh, seconds: [3.27, 5.13], loop: true,
     caption: crawls forward on the belly}
  - {name: crawl_back, file: open/accad/Male2_A12_CrawlBackwards.bvh, seconds: [9.03, 11.7], loop: true,
     caption: crawls backwards on the belly}
  - {name: crawl_in_place, file: mesh2motion/human-addon-animations.glb, takes: Crawl, speed: 0.8, loop: true,
     caption: "makes crawling movements on the belly, and gets nowhere"}
  - {name: all_fours, file: mesh2motion/human-addon-animations.glb, takes: Tired_Hunched, loop: true, weight: 0.5,
     caption: rests on hands and knees}
  - {name: push_ups, file: mesh2motion/human-addon-animations.glb, takes: Pushup, loop: true, weight: 0.5,
     caption: does push-ups}
  - {name: lie, file: mesh2motion/human-addon-animations.glb, takes: Sleeping, loop: true,
     caption: lies flat and still}
  - {name: sit, file: deepmimic/humanoid3d_getup_faceup.txt, seconds: [2.03, 2.1], speed: 0.1, loop: true,
     caption: sits on the floor with the knees drawn up}
  - {name: fall, file: mesh2motion/human-base-animations.glb, takes: Death01, seconds: [0.0, 2.2], weight: 1.5,
     caption: staggers and falls on the back}
  - {name: lie_down, file: open/accad/Male2_A8_CrouchToLie.bvh, seconds: [1.1, 3.2], weight: 0.4,
     caption: goes from a squat to lying face down}
  - {name: rise, file: open/accad/Male2_A10_LieToCrouch.bvh, seconds: [0.9, 3.0], turn: -0.3, weight: 0.4,
     caption: rises from lying face down to a squat}
