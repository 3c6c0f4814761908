defaults:
  - common
  - _self_

skills: humanoid  # a shipped model, a run folder or a model folder
out: policy.onnx  # its description, the MuJoCo scene and a graph for observations go beside it; none replaces a file of yours
