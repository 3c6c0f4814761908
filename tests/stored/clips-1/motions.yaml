format_version: 1
motions:
- file: trajectories-1.npz
  group: still
  weight: 2.0
