#!/bin/sh
# Trains the tracker from nothing, twice with smaller steps, and then on hills and bumps. Its argument is MuJoCo Menagerie's G1.
set -e
cp "$(dirname "$0")/motions.yaml" g1.yaml
dsd-recipe track character="$1" gains=unitree_g1 tracker=null motions=g1.yaml focus=0.4 samples=3500000 report=false \
    out=runs/g1-first
dsd-recipe track resume=runs/g1-first samples=4600000 training.decay_iterations=120 report=false out=runs/g1-second
dsd-recipe track character="$1" tracker=runs/g1-second motions=g1.yaml focus=0.2 training.head_start=32000 \
    training.anchor=0 model.lr=2e-3 samples=1200000 out=runs/g1-flat
hills="terrain=mixed terrain.rise=0"
dsd-recipe track character="$1" tracker=runs/g1-flat motions=g1.yaml $hills terrain.degrees=11 terrain.height=0.025 \
    focus=0.1 samples=1100000 report=false out=runs/g1-hills
dsd-recipe track character="$1" tracker=runs/g1-hills motions=g1.yaml $hills terrain.degrees=9 terrain.height=0.015 \
    focus=0.25 training.head_start=32000 samples=1000000 out=runs/g1-tracker
