defaults:
  - common
  - _self_

skills: acrobat
shots: 50  # of four to six random steps each; the first has seed=, and the others count on from it
out: shots.json
