_target_: dsd.rewards.DiffusionEntropyReward
in_key: [next, filtered_history]
frames: 5
width: 48
replay_size: 2048  # one lesson: the new skills, and a draw of the known ones
replay_subsample: 1
half_replay: true
train: {lr: 3e-3, updates: 30, batch: 128}
