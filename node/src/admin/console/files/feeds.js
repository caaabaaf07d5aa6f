// The feeds that are followed.

/** @import { Feed } from "./api.js" */
import { getFeeds } from "./api.js";
import { byId, element, formatTime, table, updateChildren } from "./dom.js";

const TONES = { ok: "normal", failed: "major", stopped: "major", quiet: "minor" };

/** @param {number} seconds */
function formatAge(seconds) {
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** @param {Feed} feed */
const row = ({ name, state, unknown, last_file, age_seconds, last_error }) => [
  name,
  element(`span.badge.${TONES[state]}`, unknown ? "unknown" : state),
  last_file ?? "none",
  formatAge(age_seconds),
  last_error ? `${formatTime(Date.parse(last_error.at))}: ${last_error.text}` : "none",
];

export async function updateFeeds() {
  // A card that is loading cannot list feeds. The banner says so, and the error is ignored here.
  const { items } = await getFeeds().catch(() => ({ items: [] }));
  byId("feeds-panel").hidden = !items.length;
  updateChildren("feeds", [table(["Feed", "State", "Last file", "Age", "Last error"], items.map(row))]);
}
