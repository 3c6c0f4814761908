# @package _global_
weights: {encoder: 0.5, amp: 0.5}
jids: null
diversity: {weight: 0.01}
