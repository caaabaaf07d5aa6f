// Looks a number up: why it gets its answer, what is pending for it, and its history.

/** @import { Explanation, PastChange, Pending } from "./api.js" */
import { cancelPending, getChanges, getExplanation, messageOf } from "./api.js";
import { confirmChange, hasRole, runChange } from "./confirmation.js";
import { button, byId, definition, element, field, formatNumber, formatTime, onSubmit, table } from "./dom.js";
import { undo } from "./journal.js";
import { inLayer, routeText, rowText } from "./routes.js";

/** Only the latest changes are shown. `enumd numbers history` lists all. */
const CHANGES_SHOWN = 100;

/** Replies may come out of order, and only the reply to the latest request is shown. */
let latestRequest = 0;

/** @param {Explanation} explanation */
function explanationList({ name, level, changed_at_level, database, hidden = [], selection, profiles, rcode, records, notes, warnings = [] }) {
  const lines = records.map(({ section, type, data, uri }) => {
    const line = element("code", uri ?? `${type} ${data}`);
    line.title = `${section}: ${type} ${data}`;
    return line;
  });
  const since = changed_at_level ? `, since level ${changed_at_level}` : "";
  return element(
    "dl",
    definition("Name", name),
    definition("Database", (database ? rowText(database) : "not in the database") + since),
    ...hidden.map((row) => definition("Hides", rowText(row))),
    definition("Selection", selection ? `${selection.table} ${selection.row}` : "none"),
    definition("Profiles", profiles.join(", ") || "none"),
    definition("Reply", rcode, ...lines),
    definition("Card", `at level ${formatNumber(level)}`),
    ...notes.map((note) => definition("Note", note)),
    ...warnings.map(({ text }) => definition("Warning", text)),
  );
}

/** @type {(label: string, change: () => Promise<string | false>) => Node | string} */
const changeButton = (label, change) => (hasRole("port") ? button(label, () => runChange("number-result", change).then(explain)) : "");

/** @param {Pending} change */
function pendingText({ action, target, record, moves, layer }) {
  if (moves) return `move RN ${moves.from_rn} to RN ${moves.to_rn}${inLayer(layer)}`;
  if (!action) return layer ? `replace the layer ${layer}` : "replace the database";
  return (action === "set" ? `set ${target} to ${routeText(record)}` : `${action} ${target}`) + inLayer(layer);
}

/** @type {(target: string, layer: string | undefined, pending: Pending[]) => Promise<string | false>} */
async function cancel(target, layer, pending) {
  const own = pending.filter((change) => change.target === target && change.layer === layer);
  const rows = own.map((change) => [formatTime(Date.parse(change.at)), pendingText(change), "no change"]);
  if (!(await confirmChange(`Call off what is pending for ${target}?`, "Call off", [table(["Time", "Old", "New"], rows)]))) return false;
  const { cancelled, level } = await cancelPending(target, layer ?? "");
  return `Called off ${cancelled} at level ${level}.`;
}

/** @param {Pending[]} pending */
function pendingTable(pending) {
  if (!pending.length) return element("p.muted", "None");
  const rows = pending.map((change) => {
    const { at, source, level, target, layer } = change;
    const cancelButton = target ? changeButton("Call off", () => cancel(target, layer, pending)) : "";
    return [formatTime(Date.parse(at)), pendingText(change), `${source}, level ${level}`, cancelButton];
  });
  return table(["Time", "Change", "From", ""], rows);
}

/** @param {string} key */
async function historySection(key) {
  // The key is asked for as a prefix, so that one too short to be a number has a history too.
  let page = await getChanges(`${key}*`, 0);
  /** @type {PastChange[]} */
  let changes = page.changes;
  while (page.next !== null) {
    page = await getChanges(`${key}*`, page.next);
    changes = changes.concat(page.changes);
  }
  const rows = changes.slice(-CHANGES_SHOWN).reverse().map(({ level, at, author, source, old, new: now, layer }) => [
    String(level), formatTime(Date.parse(at)), `${author}, ${source}${inLayer(layer)}`, routeText(old), routeText(now), changeButton("Undo", () => undo(level)),
  ]);
  const since = `since ${formatTime(Date.parse(page.complete_since))}`;
  if (!rows.length) return [element("p.muted", `No change ${since}`)];
  const extent = changes.length > rows.length ? `The last ${rows.length} of ${changes.length} changes` : "All changes";
  return [table(["Level", "Time", "Who and how", "Old", "New", ""], rows), element("p.muted", `${extent} ${since}`)];
}

/** @param {unknown} error */
const failure = (error) => [element("p.error", messageOf(error))];

/** @param {Explanation} explanation */
const details = async (explanation) => [
  explanationList(explanation),
  element("h3", "Pending changes"),
  pendingTable(explanation.pending ?? []),
  element("h3", "History"),
  ...(await historySection(explanation.key).catch(failure)),
];

export async function explain() {
  const request = ++latestRequest;
  byId("explanation").replaceChildren(element("p.muted", "Asking…"));
  const parts = await getExplanation(field("number").value, field("type").value).then(details, failure);
  if (request === latestRequest) byId("explanation").replaceChildren(...parts);
}

onSubmit("explain", () => {
  field("port-target").value = field("number").value;
  explain();
});
