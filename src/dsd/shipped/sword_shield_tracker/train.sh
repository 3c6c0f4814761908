#!/bin/sh
# Begins from the humanoid's tracker, and trains on its list.
set -e
cp "$(dirname "$0")/../tracker/motions.yaml" tracker.yaml
dsd-recipe pretrain method=dsd_tracked character=sword_shield motions=tracker.yaml tracker=null new.like=humanoid \
    mirror=false samples=2000000 training.head_start=1000 env.focus=0.3 env.fallen=0.05 \
    "randomise={mass:0,friction:0,gains:0,delay:0,noise:0,push:0.7}" out=runs/sword_shield
