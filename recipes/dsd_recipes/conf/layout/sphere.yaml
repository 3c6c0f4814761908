_target_: dsd.layouts.Layout
