# @package _global_
layout: {_target_: dsd.layouts.GroupLayout}
groups: 8
