# @package _global_
weights: {dads: 0.5, amp: 0.5}
jids: null
