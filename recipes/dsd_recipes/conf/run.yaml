defaults:
  - logger: tensorboard
  - _self_

out: null  # the run folder; null makes one under runs/
resume: null  # a run folder to carry on from
minutes: null  # stop after this long; given without samples=, it is the only limit
checkpoint_minutes: 1
report: true  # whether to evaluate at the end, and write report.html

trainer:  # passed to Lightning; add others, such as +trainer.max_steps=10, with a plus
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true  # or bf16-mixed, or auto: bf16-mixed on a GPU that has it
  enable_progress_bar: true
