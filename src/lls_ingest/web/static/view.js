// What the reader has chosen to see. The daemon does the filtering and sorting, so each change asks it anew.

const KEPT_IN_ADDRESS = ["region", "west", "east", "south", "north"];
const address = new URLSearchParams(location.search);

export const WHOLE_MAP = { west: null, east: null, south: null, north: null };
export const view = { state: "", text: "", sort: "state", descending: false, offset: 0, station: "", region: address.get("region") ?? "", ...WHOLE_MAP };
export const viewChanges = new EventTarget();

const box = Object.keys(WHOLE_MAP).map((side) => [side, parseFloat(address.get(side))]);
if (box.every(([, degrees]) => Number.isFinite(degrees)) && box[0][1] < box[1][1] && box[2][1] < box[3][1]) {
  Object.assign(view, Object.fromEntries(box));
}

const isSet = (value) => value !== "" && value != null;
export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => isSet(value))).toString();

// In the address, so that a bookmark or a wall screen keeps it.
export function keepInAddress(values) {
  const kept = { ...Object.fromEntries(new URLSearchParams(location.search)), ...values };
  history.replaceState(null, "", `?${query(kept)}`);
}

export function choose(changes) {
  Object.assign(view, "station" in changes ? {} : { offset: 0 }, changes);
  if (KEPT_IN_ADDRESS.some((name) => name in changes)) keepInAddress(Object.fromEntries(KEPT_IN_ADDRESS.map((name) => [name, view[name]])));
  viewChanges.dispatchEvent(new Event("change"));
}
