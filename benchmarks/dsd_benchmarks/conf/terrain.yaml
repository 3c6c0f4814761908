defaults:
  - common
  - _self_

skills: acrobat
gaits: [walk, run]  # named skills. Only the first takes the stairs
degrees: 15  # of the slopes
rise: 0.15  # of the stairs, which are 0.3 m deep; 0 leaves them out
height: 0.05  # of the bumps, up and down
episodes: 100  # of 10 s, for each gait on each terrain
out: terrain.json
