# @package _global_
# 0.4 × (0.25 marginal entropy + 0.75 conditional entropy) + 0.6 motion prior.
weights: {diffusion: 0.1, encoder: 0.3, amp: 0.6}
