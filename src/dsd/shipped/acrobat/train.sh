#!/bin/sh
# Fine-tunes the shipped tracker on the clips, stores its takes of them, and trains on those, last with smaller steps.
set -e
cp "$(dirname "$0")/motions.yaml" acrobat.yaml
dsd-recipe pretrain method=dsd_tracked motions=acrobat.yaml layout.cut=false samples=2200000 training.head_start=800 \
    report=false out=runs/acrobat-clips
dsd-recipe pretrain method=dsd_tracked motions=acrobat.yaml layout.cut=false layout.played=true tracker=runs/acrobat-clips \
    "layout.routes=[stand,guard,walk,stride,jog,lope,run,start_running,walk_back,jog_back,sidestep_left,sidestep_right,squat,crouch,all_fours,lie_down,rise]" \
    reference.patience=0.25 reference.acceleration=1.6 +cost.touch_weight=6000 env.fallen=0.1 training.head_start=1200 \
    samples=5600000 report=false out=runs/acrobat-takes
dsd-recipe pretrain resume=runs/acrobat-takes samples=13400000 training.decay_iterations=150 env.focus=0.6 \
    "env.latent_seconds=[0.5,3.5]" training.noise=0.07 training.switching=0.3 training.critic_weight=2 \
    training.average_rate=0.005 report=false out=runs/acrobat-named

# Discovery, which leaves the tracker as it is. First come a few steps in any direction, which are drawn by chance
# because novelty prefers the extreme ones.
same="minutes=null rounds.practice=0 rounds.like_with_like=0"
no_other=$(for edit in blend speed stride direction turn height reach arms sway spring lead; do echo propose.edits.$edit=0; done)
dsd-recipe discover skills=runs/acrobat-named $same samples=250000 novelty=random prior=null propose.sampled=0 $no_other \
    rounds.most_alike=1 report=false out=runs/acrobat-steps
dsd-recipe discover skills=runs/acrobat-steps $same samples=560000 propose.edits.steps=0 weights.prior=0.5 rounds.keep=6 \
    rounds.shortlist=16 rounds.most_alike=0.2 rounds.most_replay_cost=0.8 rounds.from_clips=0.9 out=runs/acrobat

# The layers for terrain, which change nothing on the flat.
dsd-recipe pretrain method=dsd_tracked init=runs/acrobat terrain=mixed samples=4000000 training.noise=0.04 \
    training.average_rate=0.007 env.focus=0.1 "env.latent_seconds=[3,12]" report=false out=runs/acrobat-terrain
