# @package _global_
defaults: [dsd, _self_]
jids: null
