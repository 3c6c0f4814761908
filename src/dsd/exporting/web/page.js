// The page: loading, the controls, and a loop that keeps to real time. Names are only ever set as text.

const KEYS = { KeyW: [0, 1], KeyS: [0, -1], KeyA: [-1, 0], KeyD: [1, 0] };
Object.assign(KEYS, { ArrowUp: KEYS.KeyW, ArrowDown: KEYS.KeyS, ArrowLeft: KEYS.KeyA, ArrowRight: KEYS.KeyD });
const MOST_LATE = 0.25; // seconds that the loop catches up; beyond that it runs slow
const LYING_SECONDS = 2; // until a character that cannot get up is put on its feet
const PUSH = { getsUp: 4, other: 0.7 }; // m/s
const DEAD_ZONE = 0.2; // of the stick's reach
const element = (id) => document.getElementById(id);

async function read(url, options) {
  const response = await fetch(url, options).catch(() => ({ status: "no answer, or not the expected file" }));
  if (!response.ok) throw new Error(`${url} could not be loaded (${response.status}).`);
  return response.arrayBuffer();
}

async function load() {
  const binaries = JSON.parse(element("binaries").textContent);
  const [{ default: loadMujoco }, ort, { Character, unpacked }, { View }, physics, policy] = await Promise.all([
    import("@mujoco/mujoco"),
    import("onnxruntime-web/wasm"),
    import("./character.js"),
    import("./view.js"),
    ...[binaries.mujoco, binaries.ort].map(({ url, integrity }) => read(url, { integrity })),
  ]);
  Object.assign(ort.env.wasm, { numThreads: 1, wasmBinary: policy });
  const character = await Character.load({ mujoco: await loadMujoco({ wasmBinary: physics }), ort, read });
  return [character, new View(element("view"), character.about, await unpacked(read, character.about.meshes.file))];
}

/** List the skills that fit the search. `choose` gets a name and a latent. */
function listSkills({ skills, synonyms, inputs }, search, choose) {
  const box = element("search");
  const list = () => {
    const buttons = search(skills, synonyms, box.value).map(({ name, caption, motion, latent }) => {
      const button = Object.assign(document.createElement("button"), { textContent: name, title: caption || motion });
      button.onclick = () => choose(name, latent);
      return button;
    });
    element("skills").replaceChildren(...(buttons.length || !skills.length ? buttons : ["No skill fits."]));
  };
  box.hidden = !skills.length;
  box.oninput = list;
  box.onkeydown = (event) => {
    if (event.key === "Enter") element("skills").querySelector("button")?.click();
    if (event.key === "Enter" || event.key === "Escape") box.blur();
  };
  list();
  const normal = () => Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  const length = inputs.find((input) => input.name === "latent").shape[1];
  element("random").onclick = () => choose("a random skill", Array.from({ length }, normal));
}

/** Listen to the keys and the stick. Return what gives how far to the right and ahead they point, and if they hurry. */
function listenToSteering(push) {
  const [held, pad] = [new Set(), element("stick")];
  let [stick, shift] = [null, false];
  onkeydown = (event) => {
    shift = event.shiftKey;
    if (event.target === element("search") || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.code === "KeyP" && !event.repeat) push();
    if (Object.hasOwn(KEYS, event.code)) {
      held.add(event.code);
      event.preventDefault();
    }
  };
  onkeyup = (event) => {
    shift = event.shiftKey;
    held.delete(event.code);
  };
  onblur = () => held.clear();
  const move = (way) => {
    stick = way;
    const reach = 45 / Math.max(1, Math.hypot(...(way ?? [])));
    pad.firstElementChild.style.translate = way ? `${reach * way[0]}px ${-reach * way[1]}px` : "";
  };
  pad.onpointerdown = pad.onpointermove = (event) => {
    if (event.type === "pointerdown") pad.setPointerCapture(event.pointerId);
    else if (!stick) return;
    const { left, top, width } = pad.getBoundingClientRect();
    move([(2 * (event.clientX - left)) / width - 1, 1 - (2 * (event.clientY - top)) / width]);
  };
  pad.onlostpointercapture = () => move(null);
  return () => {
    const way = stick ?? [0, 1].map((axis) => [...held].reduce((sum, code) => sum + KEYS[code][axis], 0));
    const length = Math.hypot(...way);
    return length > DEAD_ZONE && { way: way.map((part) => part / length), fast: stick ? length > 0.9 : shift };
  };
}

function listenToCamera(view) {
  const canvas = element("view");
  let last = null;
  canvas.onpointerdown = (event) => canvas.setPointerCapture((last = event).pointerId);
  canvas.onlostpointercapture = () => (last = null);
  canvas.onpointermove = (event) => {
    if (event.pointerId !== last?.pointerId) return;
    view.turn((last.clientX - event.clientX) / 150, (event.clientY - last.clientY) / 200);
    last = event;
  };
  canvas.addEventListener("wheel", (event) => view.turn(0, 0, 1.1 ** Math.sign(event.deltaY)), { passive: true });
}

async function run() {
  const [[character, view], { search }] = await Promise.all([load(), import("./search.js")]);
  const { about } = character;
  const pose = () => ({ xpos: character.data.xpos.slice(), xquat: character.data.xquat.slice() });
  let [doing, steered, lying, late, before, after] = [about.skills[0]?.name ?? "a skill", false, 0, 0, pose(), pose()];
  const push = () => {
    const [angle, speed] = [2 * Math.PI * Math.random(), about.gets_up ? PUSH.getsUp : PUSH.other];
    character.push(speed * Math.cos(angle), speed * Math.sin(angle));
  };
  listSkills(about, search, (name, latent) => {
    character.play(latent);
    [doing, steered] = [name, false];
  });
  const steering = listenToSteering(push);
  listenToCamera(view);
  element("push").onclick = push;
  element("reset").onclick = () => character.reset();
  element("stick").hidden = element("keys").hidden = !about.speeds;
  document.body.classList.add("ready");
  globalThis.character = character; // for the browser's console

  for (let last = performance.now(); ; ) {
    const now = await new Promise(requestAnimationFrame);
    const seconds = Math.min(MOST_LATE, Math.max(0, now - last) / 1000);
    last = now;
    const wanted = about.speeds && steering();
    if (wanted || steered) {
      character.steer(...(wanted ? view.way(...wanted.way).map((part) => part * about.speeds[+wanted.fast]) : [0, 0]));
      [doing, steered] = [wanted ? "steering" : "standing", Boolean(wanted)];
    }
    for (late += seconds * about.control_hz; late >= 1; late--) {
      lying = character.down && !about.gets_up ? lying + 1 : 0;
      if (lying > LYING_SECONDS * about.control_hz) character.reset();
      await character.step();
      [before, after] = [after, pose()];
    }
    view.draw(before, after, late, character.ground, seconds);
    const speed = Math.hypot(character.data.qvel[0], character.data.qvel[1]);
    element("speed").textContent = character.down ? "on the ground" : `${speed.toFixed(1)} m/s`;
    if (element("status").textContent !== doing) element("status").textContent = doing;
  }
}

run().catch((error) => {
  element("status").textContent = `It stopped: ${error?.message ?? error}`;
  console.error(error);
});
