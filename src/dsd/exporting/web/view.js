// Drawing the character and its ground with three.js, from a camera that follows it.

import * as THREE from "three";

const SKY = 0xeef2f5;
const FLOOR_METRES = 200;

function tiles(first, second) {
  const texture = new THREE.DataTexture(new Uint8Array([first, second, second, first].flat()), 2, 2);
  return Object.assign(texture, {
    wrapS: THREE.RepeatWrapping,
    wrapT: THREE.RepeatWrapping,
    colorSpace: THREE.SRGBColorSpace,
    needsUpdate: true,
  });
}

/** Return ground with tiles of a metre, by the x and y of its vertices. */
function ground(geometry, ...colours) {
  const places = geometry.attributes.position.array.filter((_, index) => index % 3 < 2).map((value) => value / 2);
  geometry.setAttribute("uv", new THREE.BufferAttribute(places, 2));
  const material = new THREE.MeshLambertMaterial({ map: tiles(...colours), flatShading: true, side: THREE.DoubleSide });
  return Object.assign(new THREE.Mesh(geometry, material), { receiveShadow: true });
}

export class View {
  /** `meshes` has the bytes that `about.meshes` describes. */
  constructor(canvas, about, meshes) {
    this.renderer = new THREE.WebGLRenderer({ canvas, antialias: true });
    this.renderer.shadowMap.enabled = true;
    this.size = about.standing_qpos[2];
    this.orbit = { yaw: -2.1, pitch: 0.33, distance: 5 * this.size };
    this.centre = new THREE.Vector3(0, 0, this.size);
    this.camera = new THREE.PerspectiveCamera(40, 1, 0.1, 120);
    this.camera.up.set(0, 0, 1);
    this.scene = Object.assign(new THREE.Scene(), { background: new THREE.Color(SKY), fog: new THREE.Fog(SKY, 15, 70) });
    const sky = new THREE.HemisphereLight(0xffffff, 0x807a70, 1.7);
    sky.position.set(0, 0, 1);
    this.sun = Object.assign(new THREE.DirectionalLight(0xffffff, 1.4), { castShadow: true });
    Object.assign(this.sun.shadow.camera, { left: -2.5, right: 2.5, top: 2.5, bottom: -2.5 });
    this.floor = ground(new THREE.PlaneGeometry(FLOOR_METRES, FLOOR_METRES), [232, 233, 230, 255], [212, 215, 214, 255]);
    this.floor.position.z = about.floor;
    this.bodies = about.bodies.map(() => new THREE.Group());
    this.scene.add(sky, this.sun, this.sun.target, this.floor, ...this.bodies);
    let start = 0;
    const next = (kind, count) => new kind(meshes.slice(start, (start += 12 * count)).buffer);
    for (const { body, colour, smooth, vertices, faces } of about.meshes.parts) {
      const geometry = new THREE.BufferGeometry();
      geometry.setAttribute("position", new THREE.BufferAttribute(next(Float32Array, vertices), 3));
      geometry.setIndex(new THREE.BufferAttribute(next(Uint32Array, faces), 1));
      geometry.computeVertexNormals();
      if (body < 0) {
        this.scene.add(ground(geometry, [226, 222, 208, 255], [200, 198, 188, 255]));
        continue;
      }
      const material = new THREE.MeshLambertMaterial({ color: `rgb(${colour.join()})`, flatShading: !smooth });
      this.bodies[body].add(Object.assign(new THREE.Mesh(geometry, material), { castShadow: true }));
    }
  }

  /** Turn the camera about the character, by radians, and move it away by a factor. */
  turn(yaw, pitch, zoom = 1) {
    const { orbit } = this;
    orbit.yaw += yaw;
    orbit.pitch = THREE.MathUtils.clamp(orbit.pitch + pitch, -0.1, 1.45);
    orbit.distance = THREE.MathUtils.clamp(orbit.distance * zoom, 2 * this.size, 25 * this.size);
  }

  /** Return the way over the ground that is so far to the right and ahead in the picture. */
  way(right, ahead) {
    const [cos, sin] = [Math.cos(this.orbit.yaw), Math.sin(this.orbit.yaw)];
    return [-sin * right - cos * ahead, cos * right - sin * ahead];
  }

  /** Draw `share` of the way between two poses, each with MuJoCo's `xpos` and `xquat`, `seconds` after the last. */
  draw(before, after, share, level, seconds) {
    const { camera, centre, orbit, renderer, sun } = this;
    const place = (pose, index) => new THREE.Vector3().fromArray(pose.xpos, 3 * index);
    const turn = ({ xquat }, index) => new THREE.Quaternion(...[1, 2, 3, 0].map((part) => xquat[4 * index + part]));
    this.bodies.forEach((body, index) => {
      body.position.lerpVectors(place(before, index + 1), place(after, index + 1), share);
      body.quaternion.slerpQuaternions(turn(before, index + 1), turn(after, index + 1), share);
    });
    centre.lerp(this.bodies[0].position.clone().setZ(level + 0.9 * this.size), 1 - Math.exp(-8 * seconds));
    const { clientWidth: width, clientHeight: height } = renderer.domElement;
    const pixels = [width, height].map((side) => Math.round(side * Math.min(devicePixelRatio, 2)));
    if (pixels[0] !== renderer.domElement.width || pixels[1] !== renderer.domElement.height) {
      renderer.setSize(...pixels, false);
    }
    camera.aspect = width / height;
    camera.updateProjectionMatrix();
    const away = orbit.distance / Math.min(1, 0.4 + 0.6 * camera.aspect);
    const flat = Math.cos(orbit.pitch);
    camera.position.set(flat * Math.cos(orbit.yaw), flat * Math.sin(orbit.yaw), Math.sin(orbit.pitch));
    camera.position.multiplyScalar(away).add(centre);
    camera.lookAt(centre);
    sun.target.position.copy(centre);
    sun.position.set(1.5, -2.5, 6).add(centre);
    this.floor.position.setX(2 * Math.round(centre.x / 2)).setY(2 * Math.round(centre.y / 2));
    renderer.render(this.scene, camera);
  }
}
