seed: 0
threads: null  # for torch and MuJoCo; null shares the machine's cores among the processes, up to 16 each

hydra:
  run: {dir: .}
  sweep: {dir: "runs/sweeps/${now:%Y%m%d-%H%M%S}", subdir: .}
  output_subdir: null
  job_logging: {root: null}  # no log file
