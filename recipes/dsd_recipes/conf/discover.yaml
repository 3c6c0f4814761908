defaults:
  - common
  - run
  - tracking
  - _self_
  - sim: mujoco
  - novelty: diffusion  # the learned reward that says what is new: diffusion, aps or random
  - task: null  # a zero-shot task, whose fitness joins the choice

skills: acrobat  # a shipped model, a run folder or a model folder, made by method=dsd_tracked
parents: null  # the skills to vary, by names or patterns, such as "[walk,*kick*]"; null: all
minutes: 5
samples: null
goal: null  # the task's, such as [1.6] for jump; null draws `goals` of them
goals: 32
weights: {novelty: 1, prior: 1, task: 3}  # on a candidate's ranks among the others of its round
propose:
  sampled: 0.2  # the share of proposals that come from the diffusion model, and not from edits
  most_edits: 2  # in one proposal
  edits:  # their odds
    {blend: 1, speed: 1, stride: 0.7, direction: 2, turn: 1.5, height: 0.7, reach: 0.7, arms: 0.7, sway: 0.7, spring: 0.8, steps: 1.5, lead: 0.7}
sampler: {frames: 16, width: 64, layers: 2, noise: [0.6, 0.95], lr: 3e-3, updates: 40, batch: 32}
rounds:
  proposals: 144
  from_clips: 0.6  # the share of their parents that are the clips' own skills, and not earlier discoveries
  generations: 3  # a discovery is a parent until it is so many edits from its clip
  most_cost: 1.4  # the mean tracking cost up to which a proposal was played as it was meant
  like_with_like: 0.5  # how far novelty counts only beyond that of equally lively candidates. Any model finds calm motion easy
  shortlist: 28  # of those, the best have their takes replayed from standing
  most_alike: 0.14  # the share of that list whose last edit may be the same. With a task there is no limit
  most_replay_cost: 1.1  # a take is repeatable if it stays up for 10 s, also with noise, and within this cost
  keep: 16  # of those, the most that are kept
  miss_cost: 1.6  # the tracking cost of its worst third of a second, beyond which a proposal was missed
  near_misses: 8  # misses that the tracker practises, and that are then tried again
  practice: 10  # iterations of the tracker's training
judge: {history: 10, seconds: 1, speed_unit: 0.3, turn_unit: 0.7}  # a window's frames, and the time that a filtered one spans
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
cost: {jump_weight: 150}
model: {memory: 300, lr: 2e-3}
training: {switching: 0.2, average_rate: 0.05, jerk_weight: 8}

hydra:
  searchpath: [pkg://dsd_recipes.conf.zero_shot]
