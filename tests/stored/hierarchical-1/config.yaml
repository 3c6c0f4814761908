format_version: 1
command: hierarchical
seed: 0
threads: 1
logger: {}
minutes: null
checkpoint_minutes: 1
trainer: {accelerator: cpu, devices: 1, num_nodes: 1, strategy: auto, precision: 32-true,
  enable_progress_bar: true}
skills: pretrain-1
samples: 4
num_envs: 2
horizon: 2
env: {episode_seconds: 10, style_weight: 0.1}
policy:
  hidden: [2]
  std: 0.2
value:
  hidden: [2]
ppo: {gamma: 0.93, gae_lambda: 0.8, clip: 0.2, optimiser: adam, minibatch: 512, policy_epochs: 4,
  value_epochs: 4, policy_lr: 0.0005, value_lr: 0.001, target_kl: 0.06, max_grad_norm: 1.0,
  action_range: 1.0}
sim: {_target_: dsd.sim.MujocoSimulator}
task: {_target_: dsd.tasks.hierarchical.Steering, speed: 1.5}
