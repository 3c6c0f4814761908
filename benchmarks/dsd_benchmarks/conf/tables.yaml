defaults:
  - common
  - _self_

results: results  # the folder of a study's result files
