// Words and numbers in the reader's language. Times are Beijing time, whatever the browser's zone.

import { getJson, html } from "./dom.js";
import { keepInAddress } from "./view.js";

export const UTC_OFFSET_S = 8 * 3600;
const UNITS = { _hz: "\u00a0Hz", _ns: "\u00a0ns", _c: "\u00a0°C", _v: "\u00a0V" };
let words = {};
let chinese = (new URLSearchParams(location.search).get("lang") ?? navigator.language).startsWith("zh");

export async function loadWords() {
  words = await getJson("static/words.json");
}

export const language = () => (chinese ? "zh-CN" : "en");

export function switchLanguage() {
  chinese = !chinese;
  keepInAddress({ lang: chinese ? "zh" : "en" });
}

export function say(key, values = {}) {
  return (words[key]?.[Number(chinese)] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

export const sayIfKnown = (key, values) => (key in words ? say(key, values) : null);
export const problem = (text) => sayIfKnown(`problem.${text}`) ?? text;

const numberFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
export const number = (value) => (value == null ? "–" : numberFormat.format(value));
export const unixSeconds = (text) => Date.parse(text) / 1000;
export const beijing = (unixS) => new Date((unixS + UTC_OFFSET_S) * 1000).toISOString().slice(0, 19).replace("T", " ");
export const moment = (time) => (time ? beijing(unixSeconds(time)).slice(5, 16) : "–");
export const dayOf = (unixS) => beijing(unixS).slice(0, 10);
export const midnightS = (day) => unixSeconds(`${day}T00:00:00Z`) - UTC_OFFSET_S;

export function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 120) return say("seconds", { count: Math.round(seconds) });
  return minutes < 60 ? say("minutes", { count: minutes }) : say("hours_minutes", { hours: Math.floor(minutes / 60), minutes: minutes % 60 });
}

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
export const stationBadge = (station) => stateBadge(station.maintenance ? "maintenance" : station.state);
export const stationName = (station) => (station.registered ? station.name : say("unregistered"));

const listed = (texts) => texts.join(chinese ? "；" : "; ");
const aside = (text) => (chinese ? `（${text}）` : ` (${text})`);
const reasonText = (reason) => sayIfKnown(`why.${reason}`) ?? say("why.limit", { what: say(reason) });
export const reasonList = (reasons) => listed(reasons.map(reasonText));

// The reasons with their figures, after any maintenance.
export function why({ reasons, maintenance, status, last_frame: lastFrame, delay_s: delayS }) {
  const explain = (reason) => {
    if (reason === "no_frames") return say("since", { time: beijing(unixSeconds(lastFrame)).slice(5) });
    if (reason === "clock") return reasonText(reason) + aside(`${number(Math.round(delayS))} s`);
    return reasonText(reason) + (status?.[reason] == null ? "" : aside(measurement(reason, status[reason])));
  };
  const planned = maintenance ? [say("maintenance_until", { time: moment(maintenance.until) }) + (maintenance.note ? aside(maintenance.note) : "")] : [];
  return listed([...planned, ...reasons.map(explain)]);
}
