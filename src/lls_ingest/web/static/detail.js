// One station's dialog: its figures, its last 30 days, the status values of any day, and its history.

import { find, getJson, pairs, show } from "./dom.js";
import { History } from "./history.js";
import { Plots } from "./plots.js";
import { verdict } from "./quality.js";
import { describeDay, drawStrip } from "./strip.js";
import { choose, view } from "./view.js";
import { beijing, dayOf, measurement, midnightS, number, problem, say, stationBadge, stationName, unixSeconds, why } from "./wording.js";

const REFRESH_MS = 60000;
const RETRY_MS = 2000;
const DAY_S = 86400;
const WORK_CODES = [11, 0, 10];
const dialog = find("#detail");
const plots = new Plots(find(".charts"), find("#plot-tools"));
const events = new History(find("#station-history"));
let latest = null; // The last poll.
let chosenDay = null; // None is today, also after midnight.
let days, values;

const envelopeName = (name) => (["none", "prefix"].includes(name) ? say(`envelope.${name}`) : (name?.toUpperCase() ?? "–"));
const fullTime = (time) => (time ? beijing(unixSeconds(time)) : "–");
const today = () => dayOf(unixSeconds(latest.status.time));
const resource = (path) => ({ path: `api/stations/${encodeURIComponent(view.station)}/${path}`, answer: null, error: null, dueAt: 0 });

export function openDetail(id) {
  choose({ station: id });
  [chosenDay, days, values] = [null, resource("days"), resource("today")];
  events.open({ station: id });
  show(find("#detail-title"), [id]);
  for (const selector of [".facts", "#strip", "#day-summary"]) show(find(selector), []);
  plots.tell(say("loading"));
  if (!dialog.open) dialog.showModal();
}

export function drawDetail(overview, status) {
  latest = { station: overview.station, status };
  if (!dialog.open) return;
  drawFacts(overview.station?.id === view.station && overview.station);
  drawDays();
  events.update();
}

function drawFacts(station) {
  if (!station) return;
  show(find("#detail-title"), [`${station.id} ${stationName(station)}`, stationBadge(station)]);
  const facts = [
    ["reasons", why(station) || "–"],
    ...(station.quality ? [["quality.card", verdict(station.quality)]] : []),
    ["state_since", fullTime(station.since)],
    ["last_frame", fullTime(station.last_frame)],
    ["position", station.longitude == null ? "–" : `${station.longitude.toFixed(4)}°, ${station.latitude.toFixed(4)}°`],
    ["sender", station.sender ?? "–"],
    ["modem", station.modem ?? "–"],
    ["envelope", envelopeName(station.envelope)],
    ["checksum", station.has_checksum ? station.checksum.join(", ") : say("no_checksum")],
    ["time_dialect", station.time_dialect ? `${station.time_dialect}, ${station.byte_order}-endian` : "–"],
    ...["statuses", "strokes", "rejects", "duplicates", "strokes_lost", "delay_s"].map((key) => [key, number(station[key])]),
  ];
  show(find(".facts"), pairs(facts.map(([key, value]) => [say(key), value])));
}

async function refresh(wanted) {
  if (performance.now() < wanted.dueAt) return;
  wanted.dueAt = Infinity;
  try {
    [wanted.answer, wanted.error] = [await getJson(wanted.path, REFRESH_MS), null];
  } catch (error) {
    wanted.error = error.message;
  }
  wanted.dueAt = performance.now() + (wanted.error || wanted.answer.pending ? RETRY_MS : REFRESH_MS);
  if (dialog.open) drawDays();
}

function drawDays() {
  const day = chosenDay ?? today();
  const strip = days.answer?.days ?? [];
  const summary = strip.find((each) => each.day === day) ?? strip[strip.length - 1];
  drawStrip(find("#strip"), strip, day);
  const note = days.error ? say("no_days", { problem: problem(days.error) }) : days.answer && !days.answer.pending ? "" : say("loading");
  show(find("#day-summary"), [note || (summary ? describeDay(summary) : "")]);
  const input = find("#day");
  if (input !== document.activeElement) input.value = day;
  if (input.max !== today()) input.max = today();
  find("#day-after").disabled = day >= today();
  drawValues(day);
  [values, days].forEach(refresh);
}

function drawValues(day) {
  const [{ answer, error }, { status }] = [values, latest];
  if (error) return plots.tell(say("no_plot", { problem: problem(error) }));
  if (!answer?.unix_s.length) return plots.tell(say(answer ? "no_values" : "loading"));
  const { unix_s: times, ...columns } = answer;
  const series = Object.entries(columns).map(([name, column]) => {
    if (name !== "work_status") return { title: say(name), values: column, limits: status.limits[name], format: (value) => measurement(name, value) };
    const levels = WORK_CODES.map((code) => say(`work.${code}`));
    return { title: say(name), values: column.map((code) => (WORK_CODES.includes(code) ? WORK_CODES.indexOf(code) : null)), levels, format: (level) => levels[level] };
  });
  const span = chosenDay ? { fromS: midnightS(day), toS: midnightS(day) + DAY_S } : { toS: Math.max(unixSeconds(status.time), ...times) };
  plots.draw({ times, series, ...span, gapS: Math.max(3 * status.status_period_s, 180) });
}

function chooseDay(day) {
  chosenDay = day < today() ? day : null;
  values = resource(chosenDay ? `days/${day}` : "today");
  drawDays();
}

const stepDay = (count) => chooseDay(dayOf(midnightS(chosenDay ?? today()) + count * DAY_S));
find("#day-before").addEventListener("click", () => stepDay(-1));
find("#day-after").addEventListener("click", () => stepDay(1));
find("#day").addEventListener("change", ({ target }) => target.value && target.validity.valid && chooseDay(target.value));
find("#strip").addEventListener("click", ({ target }) => target.closest("button") && chooseDay(target.closest("button").value));
find("#close").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => dialog.open || choose({ station: "" }));
