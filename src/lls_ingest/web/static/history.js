// What happened, newest first. Stations that changed alike within a minute or so make one entry.

import { getJson, html, show } from "./dom.js";
import { query } from "./view.js";
import { beijing, language, moment, number, problem, reasonList, say, sayIfKnown, stateBadge, unixSeconds } from "./wording.js";

const PAGE_EVENTS = 200;
const OLDER_EVENTS = 500;
const MOST_EVENTS = 10000;
const REFRESH_MS = 10000;
const PATIENCE_MS = 20000;
const TOGETHER_S = 90;
const FEWEST_TOGETHER = 3;
const ALARM_ENDS = ["ok", "unwatched", "maintenance"];

export class History {
  #shown = null;

  constructor(element) {
    this.element = element;
    element.addEventListener("click", ({ target }) => target.matches(".older") && this.#fetch(this.#shown, true));
  }

  // `filter` may have a `station`, and a time `before`.
  open(filter) {
    this.#shown = { filter, events: null, hasOlder: false, error: null, askedAt: -Infinity, isBusy: false, drawn: null };
    this.element.replaceChildren();
  }

  update() {
    this.#draw();
    if (performance.now() - this.#shown.askedAt > REFRESH_MS) this.#fetch(this.#shown, false);
  }

  async #fetch(shown, wantsOlder) {
    if (shown.isBusy) return;
    shown.isBusy = true;
    try {
      await (wantsOlder ? fetchOlder : fetchNewer)(shown);
      // An outage of thousands of stations is one entry, which must neither be cut nor hide all that came before it.
      while (shown === this.#shown && shown.hasOlder && endsInGroup(shown.events)) await fetchOlder(shown);
      shown.error = null;
    } catch (error) {
      shown.error = error.message;
    }
    Object.assign(shown, { isBusy: false, askedAt: performance.now() });
    if (shown === this.#shown) this.#draw();
  }

  #draw() {
    const { events, error, hasOlder, filter, drawn } = this.#shown;
    this.#shown.drawn = `${language()} ${error}`;
    if (this.#shown.drawn === drawn) return;
    const note = error ? say("no_history", { problem: problem(error) }) : events?.length ? null : say(events ? "no_events" : "loading");
    const unfolded = new Set([...this.element.querySelectorAll("details[open]")].map(({ dataset }) => dataset.key));
    const items = note ? [html("li", { class: "note" }, note)] : [];
    let lastDay = null;
    for (const group of grouped(events ?? [])) {
      const [day, time] = beijing(unixSeconds(group[0].time)).split(" ");
      if (day !== lastDay) items.push(html("li", { class: "day" }, (lastDay = day)));
      items.push(html("li", { class: "event" }, html("time", {}, time), entry(group, !filter.station, unfolded)));
    }
    if (hasOlder) items.push(html("li", { class: "note" }, html("button", { type: "button", class: "older" }, say("older"))));
    show(this.element, items);
  }
}

const last = (list) => list[list.length - 1];
const ask = async (filter) => (await getJson(`api/history?${query(filter)}`, PATIENCE_MS)).events;
const endsInGroup = (events) => grouped(events).some((group) => group.length > 1 && last(group) === last(events));

function keep(shown, events, hasOlder) {
  Object.assign(shown, { events: events.slice(0, MOST_EVENTS), hasOlder: hasOlder && events.length < MOST_EVENTS, drawn: null });
}

// What is already there stays, if the newest page reaches back to it. Times sort as text.
async function fetchNewer(shown) {
  const { filter, events: known } = shown;
  if (known && (await ask({ ...filter, limit: 1 }))[0]?.time === known[0]?.time) return;
  const page = await ask({ ...filter, limit: PAGE_EVENTS });
  const isFull = page.length >= PAGE_EVENTS;
  const older = isFull && known?.length && last(page).time <= known[0].time ? known.filter(({ time }) => time < last(page).time) : [];
  keep(shown, [...page, ...older], older.length ? shown.hasOlder : isFull);
}

async function fetchOlder(shown) {
  const page = await ask({ ...shown.filter, limit: OLDER_EVENTS, before: last(shown.events).time });
  keep(shown, [...shown.events, ...page], page.length >= OLDER_EVENTS);
}

function grouped(events) {
  const [groups, latest] = [[], new Map()];
  for (const event of events) {
    const key = JSON.stringify([event.kind, event.state, event.reasons, event.action, event.until, event.note]);
    const group = event.station && latest.get(key);
    if (group && unixSeconds(group[0].time) - unixSeconds(event.time) <= TOGETHER_S) group.push(event);
    else groups.push(latest.set(key, [event]).get(key));
  }
  return groups
    .flatMap((group) => (new Set(group.map(({ station }) => station)).size >= FEWEST_TOGETHER ? [group] : group.map((event) => [event])))
    .sort(([one], [other]) => unixSeconds(other.time) - unixSeconds(one.time));
}

const stationLink = ({ station, name }) =>
  html("button", { type: "button", class: "link", "data-station": station }, name && name !== station ? `${station} ${name}` : station);

function entry(group, namesStations, unfolded) {
  const [event] = group;
  const [badge, text] = describe(event);
  const isAlarm = event.kind === "alarm"; // Its text names the station.
  if (group.length === 1) return html("div", {}, badge, ...(namesStations && event.station && !isAlarm ? [stationLink(event)] : []), text);
  const key = last(group).time;
  const count = html("b", {}, say("station_count", { count: number(new Set(group.map(({ station }) => station)).size) }));
  return html(
    "details",
    { "data-key": key, ...(unfolded.has(key) && { open: "" }) },
    html("summary", {}, badge, count, isAlarm ? (sayIfKnown(event.state) ?? "") : text),
    html("div", {}, ...group.map((each) => (isAlarm ? html("p", {}, each.text) : stationLink(each)))),
  );
}

// A badge and a line.
function describe(event) {
  const tag = (word) => html("span", { class: `tag ${word}` }, say(`event.${word}`));
  if (event.kind === "state") {
    const recovery = event.was && event.was !== "ok" ? say(`recovered.${event.was}`) : "";
    return [stateBadge(event.state), event.state === "ok" ? recovery : reasonList(event.reasons)];
  }
  if (event.kind === "maintenance") {
    const text = say(`maintenance.${event.action}`, { until: moment(event.until) });
    return [stateBadge("maintenance"), [text, event.note].filter(Boolean).join(" · ")];
  }
  if (event.kind === "alarm") return [tag(ALARM_ENDS.includes(event.state) ? "alarm_end" : "alarm"), event.text];
  return [tag("daemon"), sayIfKnown(`daemon.${event.action}`) ?? event.action ?? event.kind];
}
