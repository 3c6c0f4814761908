// What the viewer adds to Viser's page: the search, the map, the keys and taps. Names go in by textContent only.
import { Globe } from "./globe.js";
import { showMessage, showStatus, showStopped } from "./notice.js";

const MOST_LISTED = 100, TAP_PIXELS = 12;
const WAYS = { KeyW: [0, 1], KeyS: [0, -1], KeyA: [-1, 0], KeyD: [1, 0] };

const panel = document.createElement("div");
panel.style = "padding:0 .7em .5em;font-size:.8em";
panel.innerHTML = `
  <style>
    dsd-skills small { color:#868e96 }
    dsd-skills input { width:100%; font:inherit; padding:.2em .5em; border:1px solid #ced4da; border-radius:2px }
    dsd-skills .found { max-height:8.5em; overflow-y:auto }
    dsd-skills .found > * { display:block; width:100%; padding:.1em .5em; border:0; background:none; font:inherit;
      text-align:left; overflow-wrap:anywhere }
    dsd-skills button:hover, dsd-skills button:focus { background:#e7f5ff; cursor:pointer }
    dsd-skills canvas { display:block; width:100%; max-width:20em; aspect-ratio:1; margin:.5em auto .2em;
      cursor:crosshair; touch-action:none }
    dsd-skills output { display:block; min-height:3.1em; text-align:center; overflow-wrap:anywhere }
  </style>
  <input type="search" aria-label="Search" autocomplete="off" spellcheck="false">
  <div class="found"></div>
  <div class="map"><canvas role="img" aria-label="Map of the skills"></canvas><output></output></div>`;
const [search, found, map, caption] = ["input", ".found", ".map", "output"].map((each) => panel.querySelector(each));

let line, client, chart, here = "";
let answer = { text: "", fitting: [], nearest: [] }, entered = false; // the server's, to the latest search
const send = (...message) => line?.readyState === WebSocket.OPEN && line.send(JSON.stringify(message));
const globe = new Globe(panel.querySelector("canvas"), {
  click: (point) => send("point", ...point),
  hover: (cell) => (caption.textContent = chart?.labels[cell] ?? here),
});

function list() {
  const text = search.value.trim().toLowerCase();
  const words = text.split(/\s+/);
  const names = chart.names.map((name) => name.toLowerCase());
  const rank = (index) => (names[index] === text ? 0 : names[index].startsWith(text) ? 1 : 2);
  const matches = text ? [...names.keys()].filter((index) => words.every((word) => names[index].includes(word))) : [];
  const answered = answer.text === search.value;
  const spelt = matches.sort((a, b) => rank(a) - rank(b));
  const all = [...new Set([...spelt.filter((index) => !rank(index)), ...(answered ? answer.fitting : []), ...spelt])];
  const rows = all.slice(0, MOST_LISTED).map(row);
  const note = (textContent) => Object.assign(document.createElement("i"), { textContent });
  if (all.length > rows.length) rows.push(note(`and ${all.length - rows.length} more`));
  if (text && !all.length) rows.push(...(answered ? [note("No skill fits. The nearest:"), ...answer.nearest.map(row)] : [note("Searching…")]));
  found.replaceChildren(...rows);
  globe.light(text ? new Set(all.map((index) => chart.cells[index])) : null);
  if (entered && answered) {
    entered = false;
    if (all.length) send("name", all[0]);
  }
}

function row(index) {
  const button = Object.assign(document.createElement("button"), { onclick: () => send("name", index) });
  const caption = Object.assign(document.createElement("small"), { textContent: chart.captions[index] });
  button.append(chart.names[index], ...(caption.textContent ? [" ", caption] : []));
  return button;
}

search.oninput = () => {
  entered = false;
  send("search", search.value);
  if (chart) list();
};
search.onkeydown = (event) => {
  if (event.isComposing || event.key !== "Enter" || !chart) return;
  entered = true;
  list();
  search.blur();
};

const topics = {
  status: showStatus,
  message: showMessage,
  found(news) {
    answer = news;
    if (chart) list();
  },
  chart(news) {
    chart = news;
    search.placeholder = `Search ${chart.names.length.toLocaleString("en")} skills, by name or in words`;
    search.hidden = !chart.names.length;
    map.hidden = !chart.shown;
    globe.load(chart.planes, chart.colours);
    list();
  },
  here({ point, label }) {
    caption.textContent = here = label;
    globe.mark(point);
  },
};

function connect() {
  line = new WebSocket(new URL("line", import.meta.url).href.replace(/^http/, "ws"));
  line.onmessage = ({ data }) => {
    const [topic, news] = JSON.parse(data);
    topics[topic](news);
  };
  line.onopen = () => showMessage({ text: "" });
  line.onclose = () => {
    chart = undefined;
    showStopped();
    setTimeout(connect, 1000);
  };
}

const held = new Set();
let sent = "0,0,false";

function steer(fast) {
  const way = [0, 1].map((axis) => [...held].reduce((sum, code) => sum + WAYS[code][axis], 0));
  const keys = [...way, fast && way.some(Boolean)];
  if (sent !== (sent = String(keys))) send("keys", client, ...keys);
}

function letGo() {
  held.clear();
  steer(false);
}

const typing = (target) => target.matches?.("textarea, select, input:not([type=checkbox])");
const leaveBox = () => typing(document.activeElement) && document.activeElement.blur();

function press(event) {
  // A shortcut is the browser's, and macOS reports no release of a key while Command is down.
  if (event.ctrlKey || event.metaKey || event.altKey) return letGo();
  if (event.key === "Escape" && !event.isComposing) setTimeout(leaveBox);
  // A box for a number has no use for these keys.
  if (event.target.matches?.("input[inputmode=decimal], input[inputmode=numeric]")) {
    if (event.code in WAYS) leaveBox();
    if (event.key === "Enter") setTimeout(leaveBox);
  }
  if (!chart || typing(document.activeElement)) return;
  if (event.code in WAYS) {
    held.add(event.code);
    event.stopPropagation(); // Viser would slide the camera away from the character
  }
  steer(event.shiftKey);
}

function release(event) {
  held.delete(event.code);
  steer(event.shiftKey);
}

addEventListener("keydown", press, true);
addEventListener("keyup", release, true);
for (const type of ["blur", "contextmenu"]) addEventListener(type, letGo); // which swallow the release
// A list keeps the focus after a choice, and would take the keys for a search.
addEventListener("click", ({ target }) => target.closest?.("[role=option]") && setTimeout(leaveBox), true);
// Viser ignores a pointer that its canvas has captured, as a finger always is. It also takes a slip of three pixels for a drag.
let touched;
addEventListener("pointerdown", (event) => {
  touched = event.pointerType === "touch" && event.isPrimary && event.target.matches("canvas:not([role=img])") && event;
  if (touched) event.target.releasePointerCapture(event.pointerId);
}, true);
addEventListener("pointermove", (event) => {
  if (!touched) return;
  if (Math.hypot(event.clientX - touched.clientX, event.clientY - touched.clientY) < TAP_PIXELS) event.stopPropagation();
  else touched = null;
}, true);
customElements.define("dsd-skills", class extends HTMLElement {
  connectedCallback() {
    this.append(panel);
  }
});
connect();

/** Called at each connection, with Viser's number for this page, by which the server finds its camera. */
export function start(number) {
  client = number;
}
