// The map and the time charts, as SVG.

import { show, svg } from "./dom.js";
import { UTC_OFFSET_S, beijing, number, say, stationName } from "./wording.js";

const SHAPES = {
  ok: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
  degraded: "M0-8L8 6H-8Z",
  silent: "M-4-8L0-3.5L4-8L8-4L3.5 0L8 4L4 8L0 3.5L-4 8L-8 4L-3.5 0L-8-4Z",
};
const MOST_LABELS = 30;
const SHORTEST_SPAN_S = 120;
const TIME_STEPS_S = [60, 120, 300, 600, 1800, 3600, 7200, 10800];

function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  return multiples(low, high, magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= rough));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// Scales for a chart's box, with its grid lines and their labels.
function frame(element, left, [x0, x1, xTicks, xLabel], [y0, y1, yTicks, yLabel]) {
  const { width, height } = element.viewBox.baseVal;
  const [right, top, bottom] = [width - 14, 8, height - 20];
  const x = (value) => left + ((value - x0) / (x1 - x0)) * (right - left);
  const y = (value) => bottom - ((value - y0) / (y1 - y0)) * (bottom - top);
  const lines = [...xTicks.map((tick) => `M${x(tick)} ${top}V${bottom}`), ...yTicks.map((tick) => `M${left} ${y(tick)}H${right}`)];
  const grid = [
    svg("path", { class: "grid", d: `M${left} ${top}H${right}V${bottom}H${left}Z${lines.join("")}` }),
    ...xTicks.map((tick) => svg("text", { x: x(tick), y: height - 5, "text-anchor": "middle" }, xLabel(tick))),
    ...yTicks.map((tick) => svg("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, yLabel(tick))),
  ];
  return { x, y, grid, left, right };
}

// `stations` has the worst first. They are drawn last, so that nothing hides them.
export function drawMap(element, stations) {
  const extent = (key, fallback) => {
    const values = stations.length ? stations.map((station) => station[key]) : fallback;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return [(low + high) / 2, Math.max((high - low) * 0.6, 0.5)];
  };
  const [[east, halfWidth], [north, halfHeight]] = [extent("longitude", [75, 135]), extent("latitude", [20, 50])];
  // A kilometre is as long across as up.
  const aspect = 1.47 / Math.max(Math.cos((north * Math.PI) / 180), 0.3);
  const half = Math.max(halfHeight, halfWidth / aspect);
  const axis = (middle, reach, letters) => [
    middle - reach,
    middle + reach,
    roundTicks(middle - reach, middle + reach, 7),
    (value) => `${number(Math.abs(value))}°${letters[Number(value < 0)]}`,
  ];
  const { x, y, grid } = frame(element, 50, axis(east, half * aspect, "EW"), axis(north, half, "NS"));

  const labelled = stations.length <= MOST_LABELS ? stations : stations.filter((each) => each.state !== "ok").slice(0, 10);
  const markers = [...stations].reverse().map((station) => {
    const scale = stations.length > 150 && station.state === "ok" ? 0.65 : 1;
    const transform = `translate(${x(station.longitude)} ${y(station.latitude)}) scale(${scale})`;
    const title = svg("title", {}, `${station.id} ${stationName(station)} · ${say(station.state)}`);
    return svg("path", { class: `marker ${station.state}`, d: SHAPES[station.state], transform, "data-station": station.id }, title);
  });
  const labels = labelled.map((station) =>
    svg("text", { class: "label", x: x(station.longitude), y: y(station.latitude) + 20, "text-anchor": "middle" }, station.name),
  );
  show(element, [...grid, ...markers, ...labels]);
}

// `points` are [Unix seconds, value or null]. The line breaks where they are more than `gapS` apart.
export function drawSeries(element, points, { toS, gapS, limits = [], floor, levels }) {
  const fromS = Math.min(points[0]?.[0] ?? toS, toS - SHORTEST_SPAN_S);
  const tickS = TIME_STEPS_S.find((step) => (toS - fromS) / step <= element.viewBox.baseVal.width / 70) ?? 21600;
  const values = points.map(([, value]) => value).filter((value) => value != null);
  const [lowest, highest] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const margin = Math.max((highest - lowest) * 0.1, Math.abs(highest) * 0.02, 0.1);
  const [low, high] = levels ? [-0.3, levels.length - 0.7] : [floor ?? lowest - margin, highest + margin];
  const times = multiples(fromS + UTC_OFFSET_S, toS + UTC_OFFSET_S, tickS).map((tick) => tick - UTC_OFFSET_S);
  const { x, y, grid, left, right } = frame(
    element,
    levels ? 70 : 50,
    [fromS, toS, times, (tick) => beijing(tick).slice(11, 16)],
    levels ? [low, high, [...levels.keys()], (level) => levels[level]] : [low, high, roundTicks(low, high, 4), number],
  );
  let lastS = -Infinity;
  const steps = points.map(([unixS, value]) => {
    if (value == null) return "";
    const place = `${x(unixS).toFixed(1)} ${y(value).toFixed(1)}`;
    const step = unixS - lastS > gapS ? `M${place}h0` : `L${place}`;
    lastS = unixS;
    return step;
  });
  const crossed = limits.filter((limit) => limit != null && limit > low && limit < high);
  const limitLines = crossed.map((limit) => svg("path", { class: "limit", d: `M${left} ${y(limit)}H${right}` }));
  show(element, [...grid, ...limitLines, svg("path", { class: "trace", d: steps.join("") })]);
}
