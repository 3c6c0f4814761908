# @package _global_
# DSD's weights, with APS's particle term in the place of the diffusion reward.
weights: {aps: 0.4, amp: 0.6}
jids: null
