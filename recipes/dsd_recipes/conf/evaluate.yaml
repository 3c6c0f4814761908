defaults:
  - common
  - ground
  - sim: mujoco
  - _self_

skills: humanoid  # a shipped model, a run folder or a model folder
motions: null  # the data set to compare with; null: that of the run folder, or else starter
mirror: null  # whether the data set includes its mirror image; null: as pretraining would decide
episodes: 1024  # of 10 s with one latent, and as many of 25 s with a new one every 5 to 6 s
push: 1  # m/s added to the whole body, in as many episodes of 7 s; 0 leaves them out
autoencoder_steps: 800  # of training for FID's features, once for each data set
device: cpu
out: evaluation.json  # the root's heatmap and paths go beside it, in a .png
