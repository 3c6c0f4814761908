"""Draws with MuJoCo's OpenGL renderer. It is run as a script, since a broken driver can take its process with it.

Standard input has the job, an `.npz` file that `shaded.py` writes. Standard output gets each picture's RGB bytes,
frame by frame and episode by episode.
"""

import io
import os
import sys
from typing import Any

import mujoco
import numpy as np

_HIDDEN = 5  # a group of geoms that is not drawn
_FIELD_OF_VIEW, _AZIMUTH, _ELEVATION = 30, 120, -19  # degrees: from the plain renderer's side, and with no sky in view
_SCENE = """
<mujoco>
  <statistic extent="4" center="0 0 0"/>
  <visual>
    <global offwidth="{size}" offheight="{size}" fovy="{fovy}"/>
    <quality shadowsize="1024" offsamples="4" numslices="16" numstacks="10" numquads="1"/>
    <map shadowclip="{clip}" znear="0.1" zfar="50"/>
    <headlight ambient="0.55 0.55 0.55" diffuse="0.3 0.3 0.3" specular="0 0 0"/>
  </visual>
  <asset>
    <texture name="tiles" type="2d" builtin="checker" rgb1="0.95 0.95 0.93" rgb2="0.85 0.86 0.86"
             width="128" height="128"/>
    <material name="floor" texture="tiles" texrepeat="120 120" specular="0"/>
  </asset>
  <worldbody>
    <light directional="true" pos="-1 -2 5" dir="0.2 0.4 -1" diffuse="0.38 0.38 0.37" specular="0.15 0.15 0.15"/>
    <body mocap="true"><geom type="box" size="120 120 0.01" pos="0 0 -0.01" material="floor"/></body>
  </worldbody>
</mujoco>"""


def _model(job: Any) -> Any:
    text = _SCENE.format(size=int(job["size"]), fovy=_FIELD_OF_VIEW, clip=float(job["metres"]) / 5)
    spec = mujoco.MjSpec.from_string(text)
    for index in np.unique(job["mesh_shape"]):
        corners = job[f"mesh_{index}"].reshape(-1, 3)  # shared by no two faces, which keeps edges sharp
        mesh = spec.add_mesh(name=str(index), uservert=corners.ravel(), userface=np.arange(len(corners)))
        mesh.inertia = mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL
    for index in job["mesh_shape"]:
        geom = spec.worldbody.add_body(mocap=True).add_geom(type=mujoco.mjtGeom.mjGEOM_MESH, meshname=str(index))
        geom.contype = geom.conaffinity = 0
    return spec.compile()


def _add_rod(scene: Any, ends: np.ndarray, radius: float, colour: np.ndarray) -> None:
    geom, kinds = scene.geoms[scene.ngeom], mujoco.mjtGeom
    mujoco.mjv_initGeom(geom, kinds.mjGEOM_SPHERE, np.full(3, radius), ends[0], np.eye(3).ravel(), colour)
    if (ends[0] != ends[1]).any():
        mujoco.mjv_connector(geom, kinds.mjGEOM_CAPSULE, radius, *ends)
    geom.category = mujoco.mjtCatBit.mjCAT_DYNAMIC  # so that it casts a shadow
    scene.ngeom += 1


def main() -> None:
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # drivers print
    job = dict(np.load(io.BytesIO(sys.stdin.buffer.read()), allow_pickle=False))
    model, size = _model(job), int(job["size"])
    data, camera, renderer = mujoco.MjData(model), mujoco.MjvCamera(), mujoco.Renderer(model, size, size)
    camera.azimuth, camera.elevation = _AZIMUTH, _ELEVATION
    camera.distance = job["metres"] / 2 / np.tan(np.radians(_FIELD_OF_VIEW / 2))
    for frame, centres in enumerate(job["centres"]):
        for episode, centre in enumerate(centres):
            # The world moves under a camera that stays put, and so stays where the light has shadows.
            shift = centre * [1, 1, 0]
            camera.lookat, shown = centre - shift, job["mesh_episode"] == episode
            data.mocap_pos[0] = -(shift % 2)
            data.mocap_pos[1:], model.geom_group[1:] = job["mesh_pos"][frame] - shift, np.where(shown, 0, _HIDDEN)
            data.mocap_quat[1:], model.geom_rgba[1:] = job["mesh_quat"][frame], job["mesh_colour"][frame]
            mujoco.mj_kinematics(model, data)
            mujoco.mj_camlight(model, data)
            renderer.update_scene(data, camera)
            for rod in np.flatnonzero(job["rod_episode"] == episode):
                ends, colour = job["rod_ends"][frame, rod] - shift, job["rod_colour"][frame, rod]
                _add_rod(renderer.scene, ends, job["rod_radius"][rod], colour)
            output.write(renderer.render().tobytes())
    output.close()
    renderer.close()


if __name__ == "__main__":
    main()
