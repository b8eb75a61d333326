// The grid: which cameras are shown, and how large.

import { Camera } from "./camera.js";
import { Link } from "./link.js";

const GAP = 10; // pixels, as in style.css
const CONTROLS_HEIGHT = 48;
const NARROWEST = 340; // below it the controls no longer fit, so the grid scrolls instead

const grid = document.getElementById("grid");
const summary = document.getElementById("summary");
const refusal = document.getElementById("refusal");
const isBare = document.body.classList.contains("bare"); // at /view/NAME, for a dashboard's card
const only = isBare && decodeURIComponent(location.pathname.split("/").at(-1));
let cameras = new Map();

const link = new Link({
  onStatus(all, mayChange) {
    const statuses = all.filter((status) => !isBare || status.name === only);
    document.body.classList.toggle("view-only", !mayChange);
    this.onRefused(statuses.length ? "" : "The server no longer has this camera.");
    const names = statuses.map((status) => status.name);
    if (JSON.stringify(names) !== JSON.stringify([...cameras.keys()])) {
      cameras = new Map(names.map((name) => [name, new Camera(name, link)]));
      grid.replaceChildren(...[...cameras.values()].map((camera) => camera.element));
      arrange();
    }
    for (const status of statuses) cameras.get(status.name).setStatus(status);
    const live = statuses.filter(({ state }) => ["live", "preparing"].includes(state)).length;
    const one = live ? "Live" : "Not live";
    const parts = [cameras.size > 1 ? `${live} of ${cameras.size} live` : one];
    if (statuses.some((status) => status.state === "preparing")) parts.push("preparing the filter");
    const faulty = statuses.some((status) => Object.values(status.outputs).some(Boolean));
    summarise(parts.join(" · "), live < cameras.size || faulty);
    grid.classList.remove("offline");
  },
  onPicture(header, bytes) {
    cameras.get(header.camera)?.addPicture(header, bytes);
  },
  onLost() {
    cameras.forEach((camera) => camera.setStatus(null));
    summarise("No connection · retrying", true);
    grid.classList.add("offline");
  },
  onRefused(cause) {
    if (refusal.textContent !== cause) refusal.textContent = cause;
    refusal.hidden = !cause;
  },
});

function summarise(text, trouble) {
  if (summary.textContent !== text) summary.textContent = text;
  summary.classList.toggle("trouble", trouble);
}

/** The columns and stage size that show `count` pictures of one shape at their largest. */
function bestFit(count, ratio) {
  const across = grid.clientWidth - GAP;
  const mostColumns = Math.max(1, Math.min(count, Math.floor(across / (NARROWEST + GAP))));
  let best = { height: 0 };
  for (let columns = 1; columns <= mostColumns; columns++) {
    const room = across / columns - GAP;
    const tallest = grid.clientHeight / Math.ceil(count / columns) - GAP - CONTROLS_HEIGHT;
    const height = Math.min(room / ratio, tallest);
    const width = Math.min(room, Math.max(height * ratio, NARROWEST));
    if (height > best.height) best = { columns, width, height };
  }
  if (count === 1 || best.height >= NARROWEST / Math.max(ratio, 16 / 9)) return best;
  const width = across / mostColumns - GAP;
  return { columns: mostColumns, width, height: width / ratio };
}

function arrange() {
  const all = [...cameras.values()];
  const chosen = all.length > 1 && all.find((camera) => camera.hash === location.hash);
  const shown = chosen ? [chosen] : all;
  for (const camera of all) camera.element.hidden = !shown.includes(camera);
  document.getElementById("all").hidden = !chosen;
  document.title = shown.length === 1 ? `${shown[0].name} · retinex-stream` : "retinex-stream";
  grid.classList.toggle("many", shown.length > 1);
  if (!shown.length || isBare) return;
  const ratios = shown.map((camera) => camera.ratio).sort((a, b) => a - b);
  const { columns, width, height } = bestFit(shown.length, ratios[ratios.length >> 1]);
  grid.style.setProperty("--columns", columns);
  grid.style.setProperty("--stage-width", `${Math.floor(width)}px`);
  grid.style.setProperty("--stage-height", `${Math.floor(height)}px`);
}

const refresh = () => cameras.forEach((camera) => camera.refresh());
setInterval(refresh, 200);
document.addEventListener("visibilitychange", refresh);
new ResizeObserver(arrange).observe(grid);
grid.addEventListener("reshape", arrange);
addEventListener("hashchange", arrange);
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && location.hash) location.hash = "";
});
