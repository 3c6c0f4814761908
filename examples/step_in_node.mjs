// Steps a web export with no page, as a game would, and says what that costs.
//
// dsd-recipe export skills=acrobat format=web out=site
// npm install @mujoco/mujoco@4.1.0 onnxruntime-web@1.31.1, with "type": "module" in package.json
// node step_in_node.mjs site walk

import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import loadMujoco from "@mujoco/mujoco";
import * as ort from "onnxruntime-web";

const [folder, skill] = process.argv.slice(2);
const { Character } = await import(pathToFileURL(resolve(folder, "character.js")));
ort.env.wasm.numThreads = 1;
const character = await Character.load({ mujoco: await loadMujoco(), ort, read: (name) => readFile(join(folder, name)) });
if (skill) character.play(skill);

const [seconds, start] = [20, performance.now()];
for (let step = 0; step < seconds * character.about.control_hz; step++) await character.step();
const share = (performance.now() - start) / 1000 / seconds;
const [x, y] = character.data.qpos;
console.log(`It went ${Math.hypot(x, y).toFixed(1)} m in ${seconds} s, at ${(100 * share).toFixed(0)}% of real time.`);
await character.dispose();
