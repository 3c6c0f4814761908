#!/bin/sh
# Trains the tracker on whole clips, then on skills with their changes, with smaller steps, and last on terrain.
set -e
cp "$(dirname "$0")/motions.yaml" tracker.yaml
dsd-recipe track motions=tracker.yaml tracker=null samples=13200000 out=runs/tracker-clips
dsd-recipe pretrain method=dsd_tracked motions=tracker.yaml tracker=runs/tracker-clips mirror=true samples=2670000 \
    training.head_start=3000 env.fallen=0.08 "randomise={mass:0,friction:0,gains:0,delay:0,noise:0,push:0.7}" \
    report=false out=runs/tracker-skills
dsd-recipe pretrain resume=runs/tracker-skills samples=3350000 training.decay_iterations=120 out=runs/tracker-flat
cp "$(dirname "$0")/terrain.yaml" terrain.yaml
dsd-recipe pretrain method=dsd_tracked motions=terrain.yaml tracker=runs/tracker-flat terrain=mixed samples=3000000 \
    training.noise=0.04 training.average_rate=0.007 env.focus=0.1 "env.latent_seconds=[3,12]" out=runs/tracker
