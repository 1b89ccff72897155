// Words and numbers in the reader's language. Times are Beijing time, whatever the browser's zone.

import { getJson, html } from "./dom.js";

export const UTC_OFFSET_S = 8 * 3600;
const UNITS = { _hz: "\u00a0Hz", _ns: "\u00a0ns", _c: "\u00a0°C", _v: "\u00a0V" };
let words = {};
let chinese = (new URLSearchParams(location.search).get("lang") ?? navigator.language).startsWith("zh");

export async function loadWords() {
  words = await getJson("static/words.json");
}

export const language = () => (chinese ? "zh-CN" : "en");

// The choice goes into the address, so that a bookmark or a wall screen keeps it.
export function switchLanguage() {
  chinese = !chinese;
  history.replaceState(null, "", `?lang=${chinese ? "zh" : "en"}`);
}

export function say(key, values = {}) {
  return (words[key]?.[Number(chinese)] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

export const problem = (text) => (`problem.${text}` in words ? say(`problem.${text}`) : text);

const numberFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
export const number = (value) => (value == null ? "–" : numberFormat.format(value));
export const unixSeconds = (text) => Date.parse(text) / 1000;
export const beijing = (unixS) => new Date((unixS + UTC_OFFSET_S) * 1000).toISOString().slice(0, 19).replace("T", " ");

export function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(count, 1)) / 10));
  return `${(count / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function ago(time, nowS) {
  if (!time) return "–";
  const seconds = Math.max(0, nowS - unixSeconds(time));
  const steps = [["days_ago", 86400], ["hours_ago", 3600], ["minutes_ago", 60]];
  const [key, size] = steps.find(([, each]) => seconds >= 2 * each) ?? ["seconds_ago", 1];
  return say(key, { count: Math.floor(seconds / size) });
}

export function measurement(name, value) {
  if (value == null) return "–";
  if (name === "work_status") return say(`work.${value}`);
  return number(value) + (UNITS[name.slice(name.lastIndexOf("_"))] ?? "");
}

export const stateBadge = (state) => html("span", { class: `state ${state}` }, say(state));
export const stationName = (station) => (station.registered ? station.name : say("unregistered"));

export function why(station) {
  const explain = (reason) => {
    const detail = (text) => (chinese ? `（${text}）` : ` (${text})`);
    if (reason === "no_frames") return say("since", { time: beijing(unixSeconds(station.last_frame)).slice(5) });
    if (reason === "clock") return say("why.clock") + detail(`${number(Math.round(station.delay_s))} s`);
    if (`why.${reason}` in words) return say(`why.${reason}`);
    return say("why.limit", { what: say(reason) }) + detail(measurement(reason, station.status?.[reason]));
  };
  return station.reasons.map(explain).join(chinese ? "；" : "; ");
}
