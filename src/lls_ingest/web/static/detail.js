// One station's dialog: its figures, and its day of status values.

import { drawSeries } from "./charts.js";
import { find, getJson, html, pairs, show, svg } from "./dom.js";
import { beijing, measurement, number, problem, say, stateBadge, stationName, unixSeconds, why } from "./wording.js";

const REFRESH_MS = 60000;
const WORK_CODES = [11, 0, 10];
let opened = null;

const envelopeName = (name) => (["none", "prefix"].includes(name) ? say(`envelope.${name}`) : (name?.toUpperCase() ?? "–"));

export function openDetail(id) {
  opened = { id, day: null, error: null, askedAt: -Infinity };
  find("#detail").showModal();
}

export function drawDetail(stations, status) {
  const station = find("#detail").open && stations.find((each) => each.id === opened.id);
  if (!station) return;
  show(find("#detail-title"), [`${station.id} ${stationName(station)}`, stateBadge(station.state)]);
  const facts = [
    ["reasons", why(station) || "–"],
    ["last_frame", station.last_frame ? beijing(unixSeconds(station.last_frame)) : "–"],
    ["position", `${station.longitude.toFixed(4)}°, ${station.latitude.toFixed(4)}°`],
    ["sender", station.sender ?? "–"],
    ["modem", station.modem ?? "–"],
    ["envelope", envelopeName(station.envelope)],
    ["checksum", station.has_checksum ? station.checksum.join(", ") : say("no_checksum")],
    ["time_dialect", station.time_dialect ? `${station.time_dialect}, ${station.byte_order}-endian` : "–"],
    ...["statuses", "strokes", "rejects", "duplicates", "strokes_lost", "delay_s"].map((key) => [key, number(station[key])]),
  ];
  show(find(".facts"), pairs(facts.map(([key, value]) => [say(key), value])));
  drawDay(opened, status);
  if (performance.now() - opened.askedAt > REFRESH_MS) fetchDay(opened, status);
}

async function fetchDay(detail, status) {
  detail.askedAt = performance.now();
  try {
    detail.day = await getJson(`api/stations/${encodeURIComponent(detail.id)}/today`, REFRESH_MS);
    detail.error = null;
  } catch (error) {
    detail.error = error.message;
    detail.askedAt = -Infinity; // The next update asks again.
  }
  if (detail === opened) drawDay(detail, status);
}

function drawDay({ day, error }, status) {
  if (error) return show(find(".charts"), [say("no_plot", { problem: problem(error) })]);
  if (!day?.unix_s.length) return show(find(".charts"), [say(day ? "no_values" : "loading")]);
  const span = { toS: Math.max(unixSeconds(status.time), ...day.unix_s), gapS: Math.max(3 * status.status_period_s, 180) };
  const figures = Object.entries(day)
    .filter(([name]) => name !== "unix_s")
    .map(([name, values]) => {
      const chart = svg("svg", { viewBox: "0 0 330 104", role: "img", "aria-label": say(name) });
      const levels = name === "work_status" ? WORK_CODES.map((code) => say(`work.${code}`)) : undefined;
      const points = values.map((value, at) => [day.unix_s[at], levels && value != null ? WORK_CODES.indexOf(value) : value]);
      drawSeries(chart, points, { ...span, levels, limits: status.limits[name] });
      const latest = html("b", {}, measurement(name, values[values.length - 1]));
      return html("figure", {}, html("figcaption", {}, say(name), latest), chart);
    });
  show(find(".charts"), figures);
}
