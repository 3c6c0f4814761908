defaults:
  - common
  - ground
  - run
  - _self_
  - sim: mujoco
  - task: steering

skills: humanoid  # a shipped model, a run folder or a model folder
samples: 400_000  # decisions of the high-level policy, each of 5 control steps
num_envs: 256  # scenes
horizon: 6  # samples from each scene between updates
menu: true  # with tracked or grounded skills, choose by what each skill does, and not by its place on the sphere
# style_weight is the share of the training reward that comes from the skills' discriminator, if they have one.
env: {episode_seconds: 10, style_weight: 0.1}
# These three are as in pretraining. Skills with no latent are fine-tuned at the control rate, so `policy` is ignored, a
# sample is one control step, and the discount, gae_lambda, the horizon and the minibatch are converted to that rate.
policy: {hidden: [128, 128], std: 0.2}
value: {hidden: [128, 128]}
ppo:
  gamma: 0.93
  gae_lambda: 0.8
  clip: 0.2
  optimiser: soap
  minibatch: 512
  policy_epochs: 4
  value_epochs: 4
  policy_lr: 5e-4
  value_lr: 1e-3
  target_kl: 0.06
  max_grad_norm: 1.0
  action_range: 1.0

hydra:
  searchpath: [pkg://dsd_recipes.conf.hierarchical]
