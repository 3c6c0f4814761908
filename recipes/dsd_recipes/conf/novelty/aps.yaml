_target_: dsd.rewards.APSReward
in_key: [next, filtered_history]
frames: 5
neighbours: 12
particles: 1024
particle_share: 1  # its other term pays for a latent, which a candidate does not have yet
train: {lr: 1e-3, updates: 30, batch: 128}
