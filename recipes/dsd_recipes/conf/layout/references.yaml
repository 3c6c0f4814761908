_target_: dsd.references.ReferenceLayout
get_ups: true  # if the clips hold none, whether the humanoid takes those that come with the shipped tracker
cut: true  # false: each clip is one skill as it is, which is a cycle if it loops and otherwise a one-shot
routes: null  # the only skills that a change may lead through, as in [stand,walk,jog]; null: any
played: false  # true: the model holds takes of the clips that the tracker played in physics, and none of their own frames
