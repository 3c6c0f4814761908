# @package _global_
# Sixteen times a laptop's scenes and batches. They have not been tuned on a GPU.
samples: 40_000_000
num_envs: 4096
learner: {physics: {batch: 4096}, imagination: {batch: 2304}}
