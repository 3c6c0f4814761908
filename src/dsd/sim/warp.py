"""MuJoCo Warp, on a GPU or the CPU.

On the CPU it follows `MujocoSimulator` closely. From the same state, over 240 control steps of falling and lying under
random targets, the largest difference in a step's pose had a median of 1e-7 and a 95th percentile of 1e-6, and the
worst was 0.016. All ground contacts agreed (tests/sim/test_warp.py). Warp keeps its kernels in `~/.cache/warp`.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import mujoco
import torch
from mujoco.batch import Batch
from torch import Tensor

from dsd.characters import Character
from dsd.errors import InputError
from dsd.sim.buffers import StateBuffers
from dsd.sim.protocol import Contacts, Physics, State, fitting
from dsd.sim.scene import Scene
from dsd.sim.variation import Lag, Variation, varied_fields
from dsd.terrain.ground import Terrain

_CONTACTS_PER_GEOM = 4
_ROWS_PER_CONTACT = 4  # the edges of its friction pyramid
_DERIVED = ("body_subtreemass", "body_invweight0", "dof_invweight0", "actuator_acc0")  # from the masses
_TURING = 75  # the oldest architecture that CUDA 13 compiles for


class WarpSimulator:
    """A `Simulator` whose state stays on `device`. On a GPU, no method but `state_dict` makes the host wait.

    Warp allots its memory beforehand: room for `contacts` in the average scene, and for `constraints` in each. Left
    out, both hold a character that lies flat in every scene. A warning says when either is too small.

    `Simulator` describes the arguments that all back ends take.

    Examples:
        >>> sim = WarpSimulator([character], 4096, device="cuda")  # doctest: +SKIP
    """

    name = "warp"

    def __init__(
        self,
        actors: Sequence[Character],
        num_envs: int,
        physics: Physics | None = None,
        device: torch.device | str = "cpu",
        contacts: int | None = None,
        constraints: int | None = None,
        terrain: Terrain | None = None,
    ) -> None:
        self._wp, self._mjw = wp, mjw = _import_warp()
        self.actors, self.num_envs, self.device = actors, num_envs, torch.empty(0, device=device).device
        self.physics = fitting(physics, actors[0])
        if self.device.type not in ("cpu", "cuda"):
            raise InputError(f"sim=warp runs on cpu or cuda, not on {self.device}.")
        self._wp_device = _warp_device(wp, self.device)
        self.scene = Scene(actors, self.physics, terrain)
        self.ground_height = terrain and terrain.on(self.device)
        model = self.scene.model
        model.opt.jacobian = mujoco.mjtJacobian.mjJAC_AUTO  # Warp's own choice differs from MuJoCo's
        model.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_MIDPHASE)  # it has none, and refuses the flag
        enough = _CONTACTS_PER_GEOM * int(1 + (model.geom_bodyid > 0).sum())
        self.contacts, self.constraints = contacts or enough, constraints or _ROWS_PER_CONTACT * enough + model.njnt
        with wp.ScopedDevice(self._wp_device):
            self._model = mjw.put_model(model)
            self._model.opt.warn_overflow = 0  # it would print from inside kernels
            self._data = mjw.make_data(model, num_envs, nconmax=self.contacts, njmax=self.constraints)
        wp.synchronize_device(self._wp_device)
        qpos, qvel, self._targets, self._warm_start, self._sensors, self._flags = (
            wp.to_torch(getattr(self._data, name))
            for name in ("qpos", "qvel", "ctrl", "qacc_warmstart", "sensordata", "overflow")
        )
        self._state = StateBuffers(self.scene, qpos, qvel)
        self._overflows = _Overflows(mjw.OverflowType, self.contacts, self.constraints, self.device)
        self._graph = self._capture() if self.device.type == "cuda" else None
        self._lag: Lag | None = None

    def vary(self, variation: Variation) -> None:
        """Give each scene physics of its own, in place of any earlier variation."""
        wp, model, state = self._wp, self.scene.model, self.state_dict()
        # MuJoCo on the CPU works out what follows from the masses, so the two back ends agree.
        batch, fields = Batch(model, self.num_envs, 1), varied_fields(model, variation)
        for name, values in fields.items():
            batch.expand(name)[:] = values
        batch.set_const()
        for name, values in (fields | {name: batch.expand(name) for name in _DERIVED}).items():
            setattr(self._model, name, wp.array(values, dtype=getattr(self._model, name).dtype, device=self._wp_device))
        if self._graph is not None:  # it holds the addresses of the earlier arrays
            self._graph = self._capture()
        self._lag = None
        self.load_state_dict(state)
        self._lag = Lag(variation)

    def _capture(self) -> Any:
        """Record a physics step as a CUDA graph, where the driver can."""
        wp, self._graph = self._wp, None
        self._state.park(torch.ones(self.num_envs, dtype=torch.bool, device=self.device))
        self._substep()  # loads the kernels, which cannot be done while recording
        self._state.stand()
        self._warm_start.zero_()
        if not (wp.is_mempool_enabled(self._wp_device) and wp.is_conditional_graph_supported()):
            warnings.warn("sim=warp is slow here: its CUDA graphs need memory pools and CUDA 12.4.", stacklevel=3)
            return None
        with wp.ScopedDevice(self._wp_device), wp.ScopedCapture(self._wp_device) as capture:
            self._mjw.step(self._model, self._data)
        return capture.graph

    def _substep(self) -> None:
        wp, on_gpu = self._wp, self.device.type == "cuda"
        if on_gpu:  # Warp has its own stream. The two wait for each other on the device.
            ours, theirs = torch.cuda.current_stream(self.device), wp.stream_to_torch(self._wp_device)
            theirs.wait_stream(ours)
        with wp.ScopedDevice(self._wp_device):
            if self._graph is None:
                self._mjw.step(self._model, self._data)
            else:
                wp.capture_launch(self._graph)
        if on_gpu:
            ours.wait_stream(theirs)

    def read(self, actor: int = 0) -> State:
        return self._state.read(actor)

    def write(self, mask: Tensor, state: State, actor: int = 0) -> None:
        self._state.write(mask, state, actor)
        self._warm_start[:, self.scene.velocity_columns[actor]].masked_fill_(mask[:, None], 0)
        if self._lag:
            self._lag.forget(mask)

    def step(self, targets: Tensor) -> Contacts:
        failed = self._state.broken(targets)
        targets, substeps = targets.detach().masked_fill(failed[:, None], 0), self.physics.substeps
        self._flags.zero_()
        total = torch.zeros_like(self._sensors)
        for stage in self._lag.spread(targets, substeps) if self._lag else [targets] * substeps:
            self._targets.copy_(stage)
            # All scenes share the room for contacts, and in one that is NaN everything touches.
            self._state.park(failed)
            self._warm_start.masked_fill_(failed[:, None], 0)
            self._substep()
            total += self._sensors
            failed = failed | self._state.broken() | (self._flags & int(self._mjw.OverflowType.BADQACC) != 0)
        self._state.mark_failed(failed)
        self._overflows.note(self._flags)
        force = self.scene.force(total.masked_fill(failed[:, None], 0) / self.physics.substeps)
        return Contacts(self.scene.ground(self._sensors), force)

    def state_dict(self) -> dict[str, Tensor]:
        saved = self._saved() | ({"held": self._lag.held} if self._lag else {})
        return {name: values.to("cpu", copy=True) for name, values in saved.items()}

    def load_state_dict(self, state: dict[str, Tensor]) -> None:
        for name, values in self._saved().items():
            values.copy_(state[name])
        if self._lag:
            self._lag.held = state["held"].to(self.device)

    def _saved(self) -> dict[str, Tensor]:
        return {"qpos": self._state.qpos, "qvel": self._state.qvel, "qacc_warmstart": self._warm_start}

    def close(self) -> None:
        """Wait for the device, and report any overflow in the last steps."""
        self._wp.synchronize_device(self._wp_device)
        self._overflows.report()


class _Overflows:
    """Turns Warp's overflow flags into warnings. From a GPU they come by a copy that nothing waits for."""

    def __init__(self, kinds: Any, contacts: int, constraints: int, device: torch.device) -> None:
        self.settings = {"contacts": contacts, "constraints": constraints}
        masks = kinds.BROADPHASE | kinds.NARROWPHASE | kinds.CCD, kinds.NEFC | kinds.NJMAX_NNZ
        self.masks = torch.tensor([int(mask) for mask in masks], dtype=torch.int32, device=device)
        self.seen = torch.zeros(2, dtype=torch.bool, device=device)
        self.on_host = torch.zeros(2, dtype=torch.bool, pin_memory=device.type == "cuda")
        self.said: set[str] = set()

    def note(self, flags: Tensor) -> None:
        self.seen |= (flags[:, None] & self.masks != 0).any(0)
        self.on_host.copy_(self.seen, non_blocking=True)  # flags only rise, so one read early is just late
        self.report()

    def report(self) -> None:
        for (name, size), overflowed in zip(self.settings.items(), self.on_host.numpy(), strict=True):
            if overflowed and name not in self.said:
                self.said.add(name)
                warnings.warn(
                    f"sim.{name}={size} is too small, so MuJoCo Warp left some out and bodies may pass through "
                    f"things. Try sim.{name}={2 * size}.",
                    stacklevel=4,
                )


def _warp_device(wp: Any, device: torch.device) -> Any:
    """Return Warp's name for `device`. Warp has its own build of CUDA, which may not run where torch's does."""
    if device.type != "cuda":
        return wp.device_from_torch(device)
    toolkit, driver = wp.get_cuda_toolkit_version(), wp.get_cuda_driver_version()
    other_build = "install a +cu12 wheel of warp-lang from https://github.com/NVIDIA/warp/releases"
    if toolkit is None:
        raise InputError("sim=warp: this build of Warp has no CUDA. Install warp-lang from PyPI, or use sim=mujoco.")
    if driver is not None and driver[0] < toolkit[0]:
        raise InputError(
            f"sim=warp: this build of Warp needs a driver for CUDA {toolkit[0]}, and yours is for CUDA "
            f"{driver[0]}.{driver[1]}.\nUpdate the NVIDIA driver, or {other_build}."
        )
    if device.index >= wp.get_cuda_device_count():
        raise InputError(f"sim=warp: Warp does not find {device}. Check the NVIDIA driver, or use sim=mujoco.")
    found = wp.device_from_torch(device)
    if toolkit[0] >= 13 and found.arch < _TURING:
        raise InputError(
            f"sim=warp: this build of Warp needs a Turing GPU (sm_{_TURING}) or newer, and {found.name} is "
            f"sm_{found.arch}.\nFor this GPU, {other_build}."
        )
    return found


def _import_warp() -> tuple[Any, Any]:
    try:
        import warp

        warp.config.log_level = max(warp.config.log_level, warp.LOG_WARNING)  # or it lists each kernel that it loads
        import mujoco_warp
    except ImportError as error:
        raise InputError(f"sim=warp needs MuJoCo Warp ({error}). Install it with: pip install mujoco-warp") from error
    warp.init()
    return warp, mujoco_warp
