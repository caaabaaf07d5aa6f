// The feeds that are followed.

/** @import { Feed } from "./api.js" */
import { getFeeds } from "./api.js";
import { byId, element, moment, show, table } from "./dom.js";

const TONES = { ok: "normal", failed: "major", stopped: "major", quiet: "minor" };

/** @param {number} seconds */
function age(seconds) {
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** @param {Feed} feed */
const row = ({ name, state, last_file, age_seconds, last_error }) => [
  name,
  element(`span.badge.${TONES[state]}`, state),
  last_file ?? "none",
  age(age_seconds),
  last_error ? `${moment(Date.parse(last_error.at))}: ${last_error.text}` : "none",
];

export async function updateFeeds() {
  // A card that is loading has none to give, and the banner says why.
  const { items } = await getFeeds().catch(() => ({ items: [] }));
  byId("feeds-panel").hidden = !items.length;
  show("feeds", [table(["Feed", "State", "Last file", "Age", "Last error"], items.map(row))]);
}
