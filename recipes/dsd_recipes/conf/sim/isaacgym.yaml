_target_: dsd.sim.IsaacGymSimulator
python: null  # the Python 3.8 in which Isaac Gym is installed, or a script that runs it. It does not need dsd
timeout: 600  # seconds that the worker may take to start or to step
