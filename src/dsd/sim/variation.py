"""Physics that differs from scene to scene, for the back ends that have a method `vary`."""

from typing import NamedTuple

import mujoco
import numpy as np
import torch
from torch import Tensor


class Variation(NamedTuple):
    """Factors on each scene's `mass` `[N, B]`, `friction` `[N]` and gains `[N, dofs]`, for the bodies of all actors."""

    mass: Tensor
    friction: Tensor
    stiffness: Tensor
    damping: Tensor
    delay: Tensor
    """`[N]`: the physics steps, up to one control step, for which the servos keep their earlier targets."""
    armature: Tensor | None = None
    joint_friction: Tensor | None = None
    """`[N]`: factors, like the armature's."""
    centres: Tensor | None = None
    """`[N, B, 3]`: the metres by which each body's centre of mass is moved."""


VARIED = ("body_mass", "body_inertia", "geom_friction", "actuator_gainprm", "actuator_biasprm")


def varied_fields(model: mujoco.MjModel, variation: Variation) -> dict[str, np.ndarray]:
    """Return each scene's values `[N, ...]` of the model's fields that vary."""
    mass, friction, stiffness, damping, _ = (factors.cpu().numpy() for factors in variation[:5])
    fields = {name: np.repeat(getattr(model, name)[None], len(mass), 0) for name in VARIED}
    fields["body_mass"][:, 1:] *= mass
    fields["body_inertia"][:, 1:] *= mass[..., None]
    fields["geom_friction"] *= friction[:, None, None]
    fields["actuator_gainprm"][..., 0] *= stiffness
    fields["actuator_biasprm"][..., 1] *= stiffness
    fields["actuator_biasprm"][..., 2] *= damping
    for name, factors in ("dof_armature", variation.armature), ("dof_frictionloss", variation.joint_friction):
        if factors is not None:
            fields[name] = getattr(model, name) * factors.cpu().numpy()[:, None]
    if variation.centres is not None:
        fields["body_ipos"] = model.body_ipos + np.pad(variation.centres.cpu().numpy(), ((0, 0), (1, 0), (0, 0)))
    return fields


class Lag:
    """Holds targets back. A scene that was just written has no earlier ones, and takes its first at once."""

    def __init__(self, variation: Variation) -> None:
        self.delay, self.held = variation.delay[:, None], torch.full_like(variation.stiffness, torch.nan)

    def forget(self, mask: Tensor) -> None:
        self.held = self.held.masked_fill(mask.to(self.held.device)[:, None], torch.nan)

    def spread(self, targets: Tensor, substeps: int) -> list[Tensor]:
        """Return the targets `[N, dofs]` in force in each physics step of a control step."""
        earlier, self.held = torch.where(self.held.isnan(), targets, self.held), targets.detach().clone()
        return [torch.where(substep < self.delay, earlier, targets) for substep in range(substeps)]
