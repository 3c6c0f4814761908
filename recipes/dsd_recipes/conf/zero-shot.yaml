defaults:
  - common
  - ground
  - writing
  - _self_
  - sim: mujoco
  - task: location

skills: humanoid  # a shipped model, a run folder or a model folder
goal: null  # such as [2.0,1.0]; null draws one for each episode
goal_velocity: null  # such as [0,0.5], the change of the goal each second; needs search=replan
prompt: null  # a motion file to imitate, in place of a task
search: pool  # pool, cem or replan
cem: {rounds: 6, population: 64, elites: 6, spread: [0.6, 0.2]}
replan: {every: 0.5, candidates: 12, lookahead: 1.0, turning_radius: 1.2}
pool: null  # a file, which is collected if it does not exist; null keeps one for each model in the cache
pool_size: null  # null: 2048, or what the file has. The paper's is 8192
pool_seconds: null  # null: 5, or what the file has
episodes: 1  # replays, each with its own goal if goals are drawn
seconds: null  # of the replay; null: as the pool, or 20 with search=replan
device: cpu
out: zero-shot.npz  # .npz, which also holds goal [E, T, G] and fitness [E]; or .bvh, .glb, .fbx, a robot's .csv, .gif or .mp4

hydra:
  searchpath: [pkg://dsd_recipes.conf.zero_shot]
