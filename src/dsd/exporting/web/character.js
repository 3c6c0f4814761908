// @ts-check
// One simulated character of a dsd export. It knows no page, so a game or Node can import it.
// Units are metres and seconds. Z is up, and the character begins at the origin, facing +X.

/**
 * @typedef {{name: string, caption: string, motion: string, latent: number[]}} Skill
 * @typedef {object} Description The folder's model.json.
 * @property {number} format_version
 * @property {string} file
 * @property {string} scene
 * @property {{name: string, shape: number[]}[]} inputs
 * @property {number} control_hz
 * @property {number} substeps
 * @property {number[]} standing_qpos
 * @property {string[]} bodies
 * @property {boolean} gets_up
 * @property {number[] | null} speeds Those of a walk and of a run, if it can be steered.
 * @property {Skill[]} skills
 *
 * @typedef {object} Runtime
 * @property {import("@mujoco/mujoco").MainModule} mujoco What the package's default export resolves to.
 * @property {typeof import("onnxruntime-web")} ort
 * @property {(name: string) => Promise<ArrayBuffer | Uint8Array>} read Gives a file of the export's folder.
 */

const FORMAT_VERSION = 2;
const DOWN = 0.45; // of the root's standing height

/**
 * Read a file of the folder, and unpack it unless the server has.
 * @param {Runtime["read"]} read
 * @param {string} name
 */
export async function unpacked(read, name) {
  const bytes = new Uint8Array(await read(name));
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

export class Character {
  /** @param {Runtime} runtime */
  static async load(runtime) {
    const text = async (/** @type {string} */ name) => new TextDecoder().decode(await unpacked(runtime.read, name));
    /** @type {Description} */
    const about = JSON.parse(await text("model.json"));
    if (about.format_version !== FORMAT_VERSION) throw new Error("model.json is of another dsd than character.js.");
    const [policy, scene] = await Promise.all([unpacked(runtime.read, about.file), text(about.scene)]);
    const session = await runtime.ort.InferenceSession.create(policy, { logSeverityLevel: 3 });
    return new Character(runtime, about, session, runtime.mujoco.MjModel.from_xml_string(scene));
  }

  #runtime;
  #session;
  #inputs;
  #resets = 0;

  /**
   * Use `Character.load`.
   * @param {Runtime} runtime
   * @param {Description} about
   * @param {import("onnxruntime-web").InferenceSession} session
   * @param {import("@mujoco/mujoco").MjModel} model
   */
  constructor(runtime, about, session, model) {
    this.#runtime = runtime;
    this.#session = session;
    this.#inputs = Object.fromEntries(about.inputs.map(({ name, shape }) => [name, new Float32Array(shape[1])]));
    this.about = about;
    this.model = model;
    /** MuJoCo's own. In `xpos` and `xquat` (wxyz) the world comes first, and then `about.bodies`. */
    this.data = new runtime.mujoco.MjData(model);
    /** The height of the ground under the root. */
    this.ground = 0;
    this.play(about.skills[0]?.latent ?? this.#inputs.latent.map(() => 1));
    this.reset();
  }

  /** Stand at the origin again. */
  reset() {
    this.#runtime.mujoco.mj_resetData(this.model, this.data);
    this.data.qpos.set(this.about.standing_qpos);
    this.#runtime.mujoco.mj_kinematics(this.model, this.data);
    this.#inputs.state.fill(0);
    this.#resets += 1;
    this.ground = 0;
  }

  /**
   * Go on to a skill, and stop steering.
   * @param {string | ArrayLike<number>} skill A name from `about.skills`, or a latent.
   */
  play(skill) {
    const latent = typeof skill === "string" ? this.about.skills.find((own) => own.name === skill)?.latent : skill;
    if (!latent) throw new Error(`There is no skill called ${skill}.`);
    const values = Array.from(latent);
    const length = Math.hypot(...values);
    if (values.length !== this.#inputs.latent.length || !(length > 0 && length < Infinity)) {
      throw new Error(`A latent has ${this.#inputs.latent.length} finite numbers, which are not all 0.`);
    }
    this.#inputs.latent.set(values.map((value) => value / length));
    this.#inputs.steer.fill(0);
  }

  /**
   * Go at a velocity over the ground, in the last skill if that is a gait. With zeros, come to a stand.
   * @param {number} x
   * @param {number} y
   */
  steer(x, y) {
    if (!this.about.speeds) throw new Error("These skills have no gait to steer.");
    this.#inputs.steer.set([1, finite(x), finite(y)]);
  }

  /**
   * Add a velocity over the ground to the whole body.
   * @param {number} x
   * @param {number} y
   */
  push(x, y) {
    this.data.qvel.set([this.data.qvel[0] + finite(x), this.data.qvel[1] + finite(y)]);
  }

  /** Whether it is on the ground, by a fall or on purpose. */
  get down() {
    return this.data.qpos[2] - this.ground < DOWN * this.about.standing_qpos[2];
  }

  /** Advance by 1 / `about.control_hz` seconds. Await each step before the next. */
  async step() {
    const { mujoco, ort } = this.#runtime;
    const resets = this.#resets;
    this.#inputs.qpos.set(this.data.qpos);
    this.#inputs.qvel.set(this.data.qvel);
    const feeds = Object.entries(this.#inputs).map(([name, values]) => [name, new ort.Tensor(values, [1, values.length])]);
    const results = await this.#session.run(Object.fromEntries(feeds));
    if (resets !== this.#resets) return;
    this.#inputs.state.set(/** @type {Float32Array} */ (results.next_state.data));
    this.ground = Number(results.ground.data[0]);
    this.data.ctrl.set(results.target.data);
    for (let substep = 0; substep < this.about.substeps; substep++) mujoco.mj_step(this.model, this.data);
    mujoco.mj_kinematics(this.model, this.data);
  }

  /** Free what WebAssembly holds, which is not collected as garbage. */
  async dispose() {
    this.data.delete();
    this.model.delete();
    await this.#session.release();
  }
}

/** @param {number} value */
function finite(value) {
  if (!Number.isFinite(value)) throw new Error(`${value} is no finite number.`);
  return value;
}
