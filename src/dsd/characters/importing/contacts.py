"""How a file's geoms meet its floor."""

import functools
from typing import Any

import mujoco
import numpy as np

_MIXED = ("condim", "priority", "friction", "solref", "solimp", "margin", "gap")


def colliding(model: mujoco.MjModel) -> np.ndarray:
    """Return whether anything can touch each geom. The others are only drawn."""
    paired = np.isin(np.arange(model.ngeom), [model.pair_geom1, model.pair_geom2])
    return paired | (model.geom_contype | model.geom_conaffinity != 0)


def floor_of(model: mujoco.MjModel) -> int | None:
    """Return the geom that is the file's floor: its first plane that anything can touch."""
    planes = colliding(model) & (model.geom_type == mujoco.mjtGeom.mjGEOM_PLANE)
    return next(iter(np.flatnonzero(planes).tolist()), None)


def floor_contact(model: mujoco.MjModel, geom: int) -> dict[str, Any]:
    """Return the attributes with which a geom meets any plain floor as it meets the file's."""
    floor = floor_of(model)
    for pair, ends in enumerate(zip(model.pair_geom1, model.pair_geom2, strict=True)):
        if set(ends) == {geom, floor}:
            names = ("dim", "friction", "solref", "solimp", "margin", "gap")
            return _attributes(*(getattr(model, f"pair_{name}")[pair] for name in names))
    own, other = (
        tuple(tuple(np.ravel(getattr(model, f"geom_{name}")[index]).tolist()) for name in _MIXED if index is not None)
        for index in (geom, floor)
    )
    return _mixed(own, other, int(model.opt.fricmix), int(model.opt.solmix))


@functools.lru_cache(64)
def _mixed(own: tuple[Any, ...], floor: tuple[Any, ...], fricmix: int, solmix: int) -> dict[str, Any]:
    """Let MuJoCo apply its own rules, to a ball that is sunk in a plane."""
    spec = mujoco.MjSpec()
    spec.option.fricmix, spec.option.solmix = fricmix, solmix
    plane, ball = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1]), spec.worldbody.add_body()
    ball.add_freejoint()
    for geom, values in (plane, floor), (ball.add_geom(size=[1, 0, 0]), own):
        for name, value in zip(_MIXED, values, strict=False):
            setattr(geom, name, value if len(value) > 1 else value[0])
    data = mujoco.MjData(model := spec.compile())
    mujoco.mj_fwdPosition(model, data)
    met = data.contact[0]
    return _attributes(met.dim, met.friction, met.solref, met.solimp, model.geom_margin.sum(), model.geom_gap.sum())


def _attributes(condim: int, friction: Any, solref: Any, solimp: Any, margin: float, gap: float) -> dict[str, Any]:
    contact = {"condim": condim, "friction": friction[[0, 2, 3]], "solref": solref.copy(), "solimp": solimp.copy()}
    return {"priority": 1, **contact, "margin": margin or None, "gap": gap or None}
