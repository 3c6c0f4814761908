#!/bin/sh
# Trains the tracker from nothing, and then twice with smaller steps. Its argument is MuJoCo Menagerie's G1.
set -e
cp "$(dirname "$0")/motions.yaml" g1.yaml
dsd-recipe track character="$1" gains=unitree_g1 tracker=null motions=g1.yaml focus=0.4 samples=3500000 report=false \
    out=runs/g1-first
dsd-recipe track resume=runs/g1-first samples=4600000 training.decay_iterations=120 report=false out=runs/g1-second
dsd-recipe track character="$1" tracker=runs/g1-second motions=g1.yaml focus=0.2 training.head_start=32000 \
    training.anchor=0 model.lr=2e-3 samples=1200000 out=runs/g1-tracker
