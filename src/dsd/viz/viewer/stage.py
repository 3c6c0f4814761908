"""What both viewers share: a server, a floor, solids that move, and a loop that keeps to real time."""

import contextlib
import io
import queue
import socket
import threading
import time
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from dsd.characters.character import USUAL_HZ, Character
from dsd.errors import InputError
from dsd.motion.rigs.gltf_writing import Document
from dsd.terrain import Terrain
from dsd.viz.ground import add_terrain, triangles
from dsd.viz.meshes import centred, placement
from dsd.viz.plain import BLUE, GREY, Solid, solids
from dsd.viz.viewer.server import Server

_FOLLOWING = 0.15  # the share of the way to the character that the view moves in a frame
_MOST_LATE = 0.25  # seconds that the loop catches up; beyond that it runs slow
_RIGID = 0.01  # metres by which a solid may change shape before its mesh is made again


class Slider:
    """Calling it gives the value of Viser's `handle` within its limits, which a number that is typed may ignore."""

    def __init__(self, handle: Any) -> None:
        self.handle = handle

    def __call__(self) -> float:
        handle = self.handle
        return min(handle.value, handle.max) if handle.value > handle.min else handle.min


class Stage:
    """Serves one scene to every browser that connects. The world slides so that the character stays in view."""

    def __init__(self, host: str, port: int, title: str, height: float, terrain: Terrain | None = None) -> None:
        try:  # Viser would try one port after another
            socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
        except (OSError, TypeError, UnicodeError) as error:
            raise InputError(f"host={host}: is no address of this machine ({error}).") from error
        with contextlib.redirect_stdout(io.StringIO()):
            self.line = Server(host, port)
        self.server = self.line.viser
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server.get_port()}"
        self.gui, scene = self.server.gui, self.server.scene
        self.gui.configure_theme(control_layout="collapsible", show_logo=False, show_share_button=False)
        self.gui.add_html(f'<p style="margin:.4em .8em;font-weight:600;overflow-wrap:anywhere">{escape(title)}</p>')
        self.server.initial_camera.position = (2.4 * height, -4.2 * height, 2.1 * height)
        self.server.initial_camera.look_at = (0.0, 0.0, 0.85 * height)
        self._world = scene.add_frame("/world", show_axes=False)
        self._floor = scene.add_grid("/world/floor", 40, 40, section_color=(170, 170, 170), shadow_opacity=0.25)
        self.terrain = terrain
        if terrain:
            add_terrain(document := Document(), triangles(terrain), np.eye(3))
            scene.add_glb("/world/terrain", document.content())
        self._meshes: list[tuple[Solid, Any]] = []
        self._centre, self._said = np.zeros(3), ""
        self._orders: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        self.stopped = threading.Event()

        @self.server.on_client_connect
        def _(client: Any) -> None:  # a <script> that is added as HTML would not run
            start = f"import('/dsd/page.js').then(page => page.start({client.client_id}))"
            client.gui.add_html(f'<img hidden src="data:," onerror="{start}">')

    def slider(self, label: str, least: float, most: float, step: float, value: float) -> Slider:
        return Slider(self.gui.add_slider(label, least, most, step, value))

    def later(self, order: Callable[[], Any]) -> Callable[[Any], None]:
        """Return a callback that has the loop do `order` when a user acts, so that one thread changes everything."""
        return lambda event: None if event.client is None else self._orders.put(order)

    def on_floor_click(self, order: Callable[[np.ndarray], Any]) -> None:
        """Do the same with the place `[2]` on the floor that a user clicks."""

        @self.server.scene.on_click()
        def _(event: Any) -> None:
            origin, way = np.array(event.ray_origin) + self._centre, np.array(event.ray_direction)
            if (place := _hit(origin, way, self.terrain)) is not None:
                self._orders.put(lambda: order(place))

    def listen(self, order: Callable[[object, Any], Any]) -> None:
        """Do the same with each page and message that `Server` hears."""
        self.line.heard = lambda page, message: self._orders.put(lambda: order(page, message))

    def right_of(self, client: int) -> np.ndarray | None:
        """Return the way `[2]` along the floor that is to the right in a browser's view, while it is connected."""
        if (handle := self.server.get_clients().get(client)) is None:
            return None
        return Rotation.from_quat(handle.camera.wxyz, scalar_first=True).apply([1.0, 0.0, 0.0])[:2]

    def say(self, text: str) -> None:
        """Set the status line."""
        if text != self._said:
            self._said = text
            self.line.tell("status", text)

    def tell(self, text: str, lasting: bool = False, busy: bool = False, download: Path | None = None) -> None:
        """Show a message beside it, from any thread: for a few seconds, or else until the next."""
        offered = download and {"address": self.line.offer(download), "name": download.name}
        self.line.tell(
            "message", {"text": text, "busy": busy, "lasting": lasting or busy or bool(download), "download": offered}
        )

    def show(self, character: Character, pose: Tensor, fallen: bool, extras: Sequence[Solid] = ()) -> None:
        scene = [*solids(character, character.kinematics(pose), GREY if fallen else BLUE), *extras]
        level, floor = (float(self.terrain(pose[:2])), self.terrain.floor) if self.terrain else (0.0, 0.0)
        self._centre += _FOLLOWING * (np.append(pose[:2].numpy(), level) - self._centre)
        with self.server.atomic():
            self._world.position, self._floor.position = -self._centre, np.append(self._centre[:2].round(), floor)
            while len(self._meshes) > len(scene):
                self._meshes.pop()[1].remove()
            for index, solid in enumerate(scene):
                self._place(index, solid)

    def _place(self, index: int, solid: Solid) -> None:
        shape = solid._replace(points=solid.points - solid.points.mean(0))
        if index >= len(self._meshes) or not _alike(self._meshes[index][0], shape):
            name, flat = f"/world/solid{index}", len(shape.points) > 2
            points, vertices, faces = centred(solid.points, solid.radius, solid.mesh)
            mesh = self.server.scene.add_mesh_simple(name, vertices, faces, flat_shading=flat)
            self._meshes[index : index + 1] = [(shape._replace(points=points), mesh)]
        shape, mesh = self._meshes[index]
        mesh.position, mesh.wxyz = placement(shape.points, solid.points)
        mesh.color = solid.colour

    def run(self, frame: Callable[[], None], hz: int = USUAL_HZ) -> None:
        """Call `frame` `hz` times a second while someone is watching, until `stopped` is set."""
        due = time.monotonic()
        try:
            while not self.stopped.wait(max(0.0, due - time.monotonic())):
                due = max(due + 1 / hz, time.monotonic() - _MOST_LATE)
                while not self._orders.empty():
                    self._orders.get()()
                if self.server.get_clients():
                    frame()
        finally:
            with contextlib.redirect_stdout(io.StringIO()):
                self.server.stop()


def _hit(origin: np.ndarray, way: np.ndarray, terrain: Terrain | None) -> np.ndarray | None:
    """Return the place `[2]` at which a ray meets the ground, if it does."""
    if terrain is None:
        return (origin - way * origin[2] / way[2])[:2] if origin[2] * way[2] < 0 else None
    points = torch.tensor(origin + way / np.linalg.norm(way) * np.arange(0, 100, 0.02)[:, None]).float()
    below = points[points[:, 2] <= terrain(points[:, :2])]
    return below[0, :2].double().numpy() if len(below) else None


def _alike(first: Solid, second: Solid) -> bool:
    if (first.points.shape, first.radius) != (second.points.shape, second.radius):
        return False
    return bool(np.ptp([np.linalg.norm(each.points, axis=-1) for each in (first, second)], axis=0).max() < _RIGID)
