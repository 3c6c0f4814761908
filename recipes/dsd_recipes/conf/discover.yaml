defaults:
  - common
  - run
  - tracking
  - _self_
  - sim: mujoco
  - novelty: diffusion  # the learned reward that says what is new: diffusion, aps or random
  - task: null  # a zero-shot task, whose fitness joins the choice

skills: acrobat  # a shipped model, a run folder or a model folder, made by method=dsd_tracked
minutes: 5
samples: null
goal: null  # the task's, such as [1.6] for jump; null draws `goals` of them
goals: 32
weights: {novelty: 1, prior: 0.6, task: 3}  # on a candidate's ranks among the others of its round
propose:
  sampled: 0.2  # the share of proposals that come from the diffusion model, and not from edits
  most_edits: 3  # in one proposal
  edits: {speed: 1, stride: 1, turn: 1, direction: 1.5, height: 0.7, spring: 0.5, reach: 1, arms: 1, lead: 1.5}  # their odds
sampler: {frames: 16, width: 64, layers: 2, noise: [0.6, 0.95], lr: 3e-3, updates: 40, batch: 32}
rounds:
  proposals: 192
  from_clips: 0.4  # the share of their parents that are the clips' own skills, and not earlier discoveries
  most_cost: 1.2  # the mean tracking cost up to which a proposal was played as it was meant
  like_with_like: true  # whether novelty counts only beyond that of equally lively candidates. Any model finds calm motion easy
  shortlist: 36  # of those, the best have their takes replayed from standing
  most_replay_cost: 0.9  # a take is repeatable if it stays up for 10 s, also with noise, and within this cost
  keep: 24  # of those, the most that are kept
  near_misses: 12  # proposals beyond most_cost that the tracker practises, and that are then tried again
  practice: 8  # iterations of the tracker's training
judge: {history: 10, seconds: 1, speed_unit: 0.3, turn_unit: null}  # a window's frames, and the time that a filtered one spans
jids: {cutoff_hz: 1.0, order: 2, window: 10}  # the low-pass filter before novelty; null: none
prior:  # the learned reward that says what is natural; null: none
  _target_: dsd.rewards.AMPReward
  in_key: [next, history]
  frames: 4
  gradient_penalty: 4.0
  half_replay: true
  replay_size: 2000
  train: {lr: 5e-4, updates: 20, batch: 128, weight_decay: 1e-4}

# The tracker's practice. conf/tracking.yaml has the other keys.
tracker: null
num_envs: 256
randomise: null
env: {episode_seconds: 8, standing: 0.15, latent_seconds: [1, 4], focus: 0.3, fallen: 0.03}
model: {memory: 100}
training: {switching: 0.2}

hydra:
  searchpath: [pkg://dsd_recipes.conf.zero_shot]
