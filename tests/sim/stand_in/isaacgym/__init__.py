"""A stand-in for Isaac Gym, with its conventions and quirks, on MuJoCo's physics.

- It refuses to load after torch.
- Quaternions are xyzw. A root's velocities are in the world, and the linear one is that of its centre of mass.
- Three hinges on one body are a spherical joint, whose angles are an exponential map.
- State tensors change only when refreshed, and show nothing of a write until the next step.
- Of several indexed writes before a step only the last counts, and its tensors are read at the step.
- A body's contact force is the sum over everything that touches it.
- A parent and its child never collide, nor shapes that share a filter bit. Nothing else is spared.
- Failures return None or False, and NaN kills the process.

Beyond the real one, it takes siblings in reverse order, since Isaac Gym promises no order.
"""

import sys

if "torch" in sys.modules:
    raise ImportError("PyTorch was imported before isaacgym modules.")
