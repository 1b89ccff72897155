// A station's last days, as a bar each: as high as its arrival rate, and coloured by the worst that happened.

import { html, show } from "./dom.js";
import { duration, number, say } from "./wording.js";

const GOOD_RATE = 0.99;
const POOR_RATE = 0.5;

function tone({ arrival_rate: rate, self_test_failed_s: failedS }) {
  if (rate == null) return "unknown";
  return rate < POOR_RATE ? "silent" : rate < GOOD_RATE || failedS ? "degraded" : "ok";
}

export function describeDay(day) {
  const spans = ["outage_s", "self_test_failed_s", "maintenance_s"].filter((key) => day[key]);
  const arrival = day.arrival_rate == null ? say("day.unknown") : say("day.arrival", { percent: number(Math.floor(day.arrival_rate * 1e4 + 1e-6) / 100) });
  return [day.day, arrival, ...spans.map((key) => say(`day.${key}`, { time: duration(day[key]) }))].join(" · ");
}

export function drawStrip(element, days, chosen) {
  const bars = days.map((day) => {
    const fill = html("i");
    fill.style.height = `${Math.max((day.arrival_rate ?? 0) * 100, 8)}%`;
    const attributes = {
      type: "button",
      class: `${tone(day)}${day.maintenance_s ? " maintained" : ""}`,
      value: day.day,
      title: describeDay(day),
      "aria-label": describeDay(day),
      "aria-pressed": day.day === chosen,
    };
    return html("button", attributes, html("span", {}, fill), html("small", {}, day.day.slice(8)));
  });
  show(element, bars);
}
