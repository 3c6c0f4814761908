_target_: dsd.references.ReferenceLayout
get_ups: true  # if the clips hold none, whether the humanoid takes those that come with the shipped tracker
