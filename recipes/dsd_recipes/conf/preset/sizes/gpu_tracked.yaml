# @package _global_
# Sixteen times a laptop's scenes and batches. They have not been tuned on a GPU.
num_envs: 4096
model: {batch: 4096}
training: {batch: 2304}
