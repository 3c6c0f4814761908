// What the viewer adds to Viser's page: the search, the map and the keys. Names go in by textContent only.
import { Globe } from "./globe.js";

const MOST_LISTED = 100;
const WAYS = { KeyW: [0, 1], KeyS: [0, -1], KeyA: [-1, 0], KeyD: [1, 0] };

const panel = document.createElement("div");
panel.style = "padding:0 .7em .5em;font-size:.8em";
panel.innerHTML = `
  <style>
    div:has(> p[role=status]) { position:sticky; top:0; z-index:5; background:var(--mantine-color-body) }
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
  const rows = matches.sort((a, b) => rank(a) - rank(b)).slice(0, MOST_LISTED).map((index) =>
    Object.assign(document.createElement("button"), {
      textContent: chart.names[index],
      onclick: () => send("name", index),
    }),
  );
  const more = matches.length - rows.length;
  if (more || (text && !rows.length)) {
    rows.push(Object.assign(document.createElement("i"), { textContent: more ? `and ${more} more` : "No such skill" }));
  }
  found.replaceChildren(...rows);
  globe.light(text ? new Set(matches.map((index) => chart.cells[index])) : null);
}

search.oninput = () => chart && list();
search.onkeydown = (event) => {
  if (event.isComposing || event.key !== "Enter") return;
  found.querySelector("button")?.click();
  search.blur();
};

const topics = {
  chart(news) {
    chart = news;
    search.placeholder = `Search ${chart.names.length.toLocaleString("en")} skills`;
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
  line.onclose = () => {
    chart = undefined;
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
  if (!chart || typing(event.target)) return;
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
