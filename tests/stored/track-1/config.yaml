format_version: 2
command: track
seed: 0
threads: 1
logger: {}
minutes: null
checkpoint_minutes: 1
trainer: {accelerator: cpu, devices: 1, num_nodes: 1, strategy: auto, precision: 32-true,
  enable_progress_bar: true}
sim: {_target_: dsd.sim.MujocoSimulator}
motions: clips-1/motions.yaml
tracker: null
character: null
seconds: null
device: cpu
samples: 1
mirror: true
focus: 0.5
num_envs: 2
new:
  sim_hz: 60
  self_collision: true
  hidden: [4]
  physics_hidden: [4]
  critic_hidden: []
model: {lr: 0.005, updates: 5, batch: 256, memory: 32}
training: {horizon: 1, noise: 0.1, warm_up: 2, decay_iterations: 400, head_start: 2000,
  average_rate: 0.02, updates: 2, batch: 4, steps: 4, imagined_noise: 0.04, data_starts: 0.2,
  lr: 0.001, action_weight: 0.05, jerk_weight: 2, critic_weight: 1.5, gamma: 0.975}
from_here: {motions: ../clips-1/motions.yaml}
