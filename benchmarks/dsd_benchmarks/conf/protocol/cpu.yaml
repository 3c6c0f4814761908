# @package _global_
# The defaults, which suit a CPU.
