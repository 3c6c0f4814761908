defaults:
  - common
  - ground
  - writing
  - sim: mujoco
  - _self_

skills: humanoid  # a shipped model, a run folder or a model folder; a hierarchical run plays its task, unless latents are given
episodes: null  # null: 16, or one for each row of latents
seconds: 10
latents: null  # names or phrases, an episode each, as in run,kick; a timeline, as in walk:3,kick; or a .npy file of [episodes, latent_dim]; null draws them at random
start: standing  # or fallen: in a random heap on the floor
push: 0  # m/s added to the whole body after 3 s, or halfway if that is sooner, in a random direction over the ground
once: false  # with method=dsd_tracked: a one-shot skill plays once and ends in a stance, and does not repeat
speed: null  # with method=dsd_tracked: the m/s that a gait is asked for; null: its own
turn: null  # the same for its turning, in rad/s to the left
sim_hz: null  # null: the rate of training
device: cpu
out: rollout.npz  # .npz, .bvh, .glb, .fbx or a robot's .csv (one numbered file for each episode), .gif or .mp4 (the first 16 episodes)
