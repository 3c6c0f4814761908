_target_: dsd.layouts.LoopLayout
most_loops: 2048  # like loops of a clip are merged until no more are left
fall_seconds: 12  # a loop that falls more often than this in training is set aside; 0: none is
floor: true  # whether crawling, lying and getting up are learned; false leaves out frames with more than the feet on the floor
