defaults:
  - common
  - sim: mujoco
  - _self_

device: cpu
