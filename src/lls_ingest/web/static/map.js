// The stations by position. Once it is zoomed or moved, the page is about the part in sight.

import { axes, plotArea, roundTicks, shareAt } from "./axes.js";
import { find, show, svg } from "./dom.js";
import { WHOLE_MAP, choose, view } from "./view.js";
import { language, number, say } from "./wording.js";

// In the order of drawing, so that nothing hides trouble.
const SHAPES = {
  ok: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
  maintenance: "M-5-5H5V5H-5Z",
  degraded: "M0-8L8 6H-8Z",
  silent: "M-4-8L0-3.5L4-8L8-4L3.5 0L8 4L4 8L0 3.5L-4 8L-8 4L-3.5 0L-8-4Z",
};
const MOST_LABELS = 60;
const CROWD = 150;
const [LEAST_REACH_DEGREES, MOST_REACH_DEGREES] = [0.05, 90];
const SHORTEST_DRAG_PX = 5;
const element = find("#map");
let stations = [];
let drawn = null;
let area, sight, drag;

// The smallest box around `box` that fills the area, with a kilometre as long across as up.
function fitted({ west, east, south, north }) {
  const [longitude, latitude] = [(west + east) / 2, (south + north) / 2];
  const aspect = (area.right - area.left) / (area.bottom - area.top) / Math.max(Math.cos((latitude * Math.PI) / 180), 0.3);
  const reach = Math.max((north - south) / 2, (east - west) / 2 / aspect);
  return { west: longitude - reach * aspect, east: longitude + reach * aspect, south: latitude - reach, north: latitude + reach };
}

function aroundAll() {
  const extent = (key, fallback) => {
    const values = stations.length ? stations.map((station) => station[key]) : fallback;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const margin = Math.max((high - low) * 0.1, 0.3);
    return [low - margin, high + margin];
  };
  const [[west, east], [south, north]] = [extent("longitude", [75, 135]), extent("latitude", [20, 50])];
  return { west, east, south, north };
}

// `states` has the first letter of each state, in the roster's order, or a dash for a station of another region.
export function drawMap(roster, states) {
  const key = JSON.stringify([roster.tag, states, view.west, view.north, language(), element.clientWidth, element.clientHeight]);
  if (key === drawn || drag) return;
  drawn = key;
  stations = Object.keys(SHAPES).flatMap((state) =>
    roster.stations
      .filter(([, , longitude], at) => states[at] === state[0] && longitude != null)
      .map(([id, name, longitude, latitude]) => ({ id, name, longitude, latitude, state })),
  );
  draw(view.west == null ? aroundAll() : view);
}

function draw(box) {
  area = plotArea(element, 50);
  const { west, east, south, north } = (sight = fitted(box));
  const axis = (low, high, pixels, letters) => [
    low,
    high,
    roundTicks(low, high, Math.max(pixels / 60, 2)),
    (value) => `${number(Math.abs(value))}°${letters[Number(value < 0)]}`,
  ];
  const { x, y, grid } = axes(area, axis(west, east, area.right - area.left, "EW"), axis(south, north, area.bottom - area.top, "NS"));
  const inSight = stations
    .filter(({ longitude, latitude }) => longitude >= west && longitude <= east && latitude >= south && latitude <= north)
    .map((station) => ({ ...station, x: x(station.longitude), y: y(station.latitude) }));
  const troubled = inSight.filter(({ state }) => state !== "ok");
  const markers = inSight.map(({ id, name, state, x, y }) => {
    const scale = (state === "ok" ? inSight : troubled).length > CROWD ? 0.55 : 1;
    const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)}) scale(${scale})`;
    const title = svg("title", {}, `${id} ${name ?? say("unregistered")} · ${say(state)}`);
    return svg("path", { class: `marker ${state}`, d: SHAPES[state], transform, "data-station": id }, title);
  });
  element.classList.toggle("zoomed", view.west != null);
  element.classList.toggle("crowded", inSight.length > CROWD);
  show(element, [...grid, ...markers, ...labels(inSight.length <= MOST_LABELS ? inSight : [])]);
}

// A Chinese character is about twice as wide as a letter.
const halfWidth = (text) => [...text].reduce((sum, character) => sum + (character > "\xff" ? 5.5 : 3.5), 0);

// Trouble is named first, and a name that would cover another or an axis is left out.
function labels(inSight) {
  const placed = [];
  for (const { id, name, x, y } of [...inSight].reverse()) {
    const label = { text: name ?? id, x, y: y + 18, reach: halfWidth(name ?? id) };
    const covers = (other) => Math.abs(other.y - label.y) < 13 && Math.abs(other.x - x) < other.reach + label.reach;
    const isInside = x - label.reach > area.left && x + label.reach < area.right && label.y < area.bottom;
    if (isInside && !placed.some(covers)) placed.push(label);
  }
  return placed.map(({ text, x, y }) => svg("text", { class: "label", x, y, "text-anchor": "middle" }, text));
}

function look(box) {
  choose(Object.fromEntries(Object.entries(box).map(([side, degrees]) => [side, Number(degrees.toFixed(4))])));
  draw(view);
}

// The point at these shares of the width and height stays where it is.
function zoom(factor, [across, up] = [0.5, 0.5]) {
  if (!sight) return;
  const { west, east, south, north } = sight;
  const reach = ((north - south) / 2) * factor;
  if (reach < LEAST_REACH_DEGREES || reach > MOST_REACH_DEGREES) return;
  const [width, height] = [(east - west) * (1 - factor), (north - south) * (1 - factor)];
  look({ west: west + width * across, east: east - width * (1 - across), south: south + height * up, north: north - height * (1 - up) });
}

element.addEventListener("pointerdown", (event) => {
  if (sight && !event.button) drag = { from: event, sight, hasMoved: false };
});
element.addEventListener("pointermove", (event) => {
  if (!drag || (!drag.hasMoved && Math.hypot(event.clientX - drag.from.clientX, event.clientY - drag.from.clientY) < SHORTEST_DRAG_PX)) return;
  if (event.pointerType !== "mouse" && view.west == null) return; // The finger scrolls the page.
  drag.hasMoved = true;
  element.setPointerCapture(event.pointerId);
  const [from, to] = [drag.from, event].map((each) => shareAt(element, area, each));
  const { west, east, south, north } = drag.sight;
  const [across, up] = [(from[0] - to[0]) * (east - west), (from[1] - to[1]) * (north - south)];
  draw({ west: west + across, east: east + across, south: south + up, north: north + up });
});
for (const end of ["pointerup", "pointercancel"]) {
  document.addEventListener(end, () => {
    if (drag?.hasMoved) look(sight);
    drag = null;
  });
}
element.addEventListener("dblclick", (event) => zoom(0.5, shareAt(element, area, event)));
element.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return; // The wheel alone scrolls the page.
  event.preventDefault();
  zoom(event.deltaY < 0 ? 0.8 : 1.25, shareAt(element, area, event));
});
find("#zoom-in").addEventListener("click", () => zoom(0.5));
find("#zoom-out").addEventListener("click", () => zoom(2));
find("#whole-map").addEventListener("click", () => choose(WHOLE_MAP));
