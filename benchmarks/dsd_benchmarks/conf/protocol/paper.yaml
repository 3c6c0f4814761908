# @package _global_
# All of the paper's runs and measurements. Each of the 180 runs needs a GPU for a day or two.
methods:
  [dsd, ase, ase_aps, ase_dads, ase_metra, dsd_no_jids, dsd_no_ce,
   dsd_no_amp, ase_no_amp, ase_aps_no_amp, ase_dads_no_amp, ase_metra_no_amp]
seeds: [0, 1, 2, 3, 4]
datasets: [reallusion, lafan1, mimickit]
samples: null
keys: [preset=paper, sim=warp]
jobs: 1
only: [metrics, pool_fitness, hierarchical/*]
episodes: 1024
autoencoder_steps: 20_000
pool_size: 8192
task_episodes: 4096
task_keys: [sim=warp, trainer.accelerator=auto, num_envs=4096, ppo.minibatch=8192, "policy.hidden=[1024,512]", "value.hidden=[1024,512]"]
task_samples:  # ours: the paper gives none
  steering: 100_000_000
  location: 100_000_000
  backflip: 100_000_000
  dodging: 100_000_000
  shield_bash: 100_000_000
  beat_saber: 100_000_000
