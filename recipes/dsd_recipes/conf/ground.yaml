terrain:  # terrain=slope, stairs, rough or mixed, or a file: a height map, a mesh or an MJCF scene. A key that is null has its usual value
  source: null  # what terrain= sets; null: that of a run in skills=, or else flat
  degrees: null  # slope: 10; below 0 it leads down. mixed: up to 18
  length: null  # slope and rough: 60 m
  rise: null  # stairs: 0.15 m; below 0 they lead down. mixed: up to 0.17
  run: null  # stairs: 0.3 m
  steps: null  # stairs: 60
  height: null  # rough: 0.05 m up and down. mixed: 0.06. A height map: the metres from black to white
  spacing: null  # rough: 0.3 m
  seed: null  # rough and mixed: 0
  scale: null  # a mesh: 1 m for each of its units
  size: null  # a height map: its metres along X, or [x,y]
  up: null  # a mesh: y or z
  start: null  # a file: the [x,y] in it at which the character begins
  ceiling: null  # a mesh or a scene: leaves out what is above this height, such as a roof
