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
_FIELD_OF_VIEW, _ELEVATION = 30, -19  # degrees, with which a flat floor leaves no sky in view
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
    <material name="terrain" texture="tiles" rgba="0.95 0.93 0.88 1" specular="0"/>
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
    if len(corners := job.get("terrain", np.zeros(0)).reshape(-1, 3)) > 3:
        faces, tiles = np.arange(len(corners)), corners[:, :2].ravel() / 2
        mesh = spec.add_mesh(name="terrain", uservert=corners.ravel(), userface=faces, usertexcoord=tiles)
        mesh.inertia, mesh.userfacetexcoord = mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL, faces
        geom = spec.worldbody.add_body(mocap=True).add_geom(type=mujoco.mjtGeom.mjGEOM_MESH, meshname="terrain")
        geom.material, geom.contype, geom.conaffinity = "terrain", 0, 0
        sky = spec.add_texture(name="sky", type=mujoco.mjtTexture.mjTEXTURE_SKYBOX, width=8, height=48)
        sky.builtin, sky.rgb1, sky.rgb2 = mujoco.mjtBuiltin.mjBUILTIN_FLAT, [0.93, 0.95, 0.96], [0.93, 0.95, 0.96]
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
    camera.azimuth, camera.elevation = job["azimuth"] + 180, _ELEVATION
    solids, floor = slice(1, 1 + len(job["mesh_shape"])), np.array([0, 0, job.get("floor", 0)])
    camera.distance = job["metres"] / 2 / np.tan(np.radians(_FIELD_OF_VIEW / 2))
    for frame, centres in enumerate(job["centres"]):
        for episode, centre in enumerate(centres):
            # The world moves under a camera that stays put, and so stays where the light has shadows.
            shift = centre * [1, 1, "terrain" in job]
            camera.lookat, shown = centre - shift, job["mesh_episode"] == episode
            data.mocap_pos[0], data.mocap_pos[solids.stop :] = floor - [*shift[:2] % 2, shift[2]], -shift
            data.mocap_pos[solids], model.geom_group[solids] = job["mesh_pos"][frame] - shift, ~shown * _HIDDEN
            data.mocap_quat[solids], model.geom_rgba[solids] = job["mesh_quat"][frame], job["mesh_colour"][frame]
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
