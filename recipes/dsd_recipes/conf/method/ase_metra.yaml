# @package _global_
weights: {metra: 0.5, amp: 0.5}
jids: null
