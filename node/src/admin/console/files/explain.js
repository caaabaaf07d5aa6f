// Looks a number up: why it gets its answer, what is pending for it, and its history.

/** @import { Explanation, PastChange, Pending } from "./api.js" */
import { cancelPending, causeOf, getChanges, getExplanation } from "./api.js";
import { ask, attempt, may } from "./changing.js";
import { button, byId, element, field, figure, moment, onSubmit, table, term } from "./dom.js";
import { undo } from "./journal.js";
import { routeText, rowText } from "./routes.js";

/** The command line lists the rest. */
const CHANGES_SHOWN = 100;

/** Replies may come out of order, and only the last question's is shown. */
let questions = 0;

/** @param {Explanation} explanation */
function steps({ name, level, changed_at_level, database, selection, profiles, rcode, records, notes }) {
  const lines = records.map(({ section, type, data, uri }) => {
    const line = element("code", uri ?? `${type} ${data}`);
    line.title = `${section}: ${type} ${data}`;
    return line;
  });
  const since = changed_at_level ? `, since level ${changed_at_level}` : "";
  return element(
    "dl",
    term("Name", name),
    term("Database", (database ? rowText(database) : "not in the database") + since),
    term("Selection", selection ? `${selection.table} ${selection.row}` : "none"),
    term("Profiles", profiles.join(", ") || "none"),
    term("Reply", rcode, ...lines),
    term("Card", `at level ${figure(level)}`),
    ...notes.map((note) => term("Note", note)),
  );
}

/** @type {(label: string, change: () => Promise<string | false>) => Node | string} */
const action = (label, change) => (may("port") ? button(label, () => attempt("number-result", change).then(explain)) : "");

/** @param {Pending} change */
function comingText({ action, target, record }) {
  if (!action) return "replace the database";
  return action === "set" ? `set ${target} to ${routeText(record)}` : `${action} ${target}`;
}

/** @type {(target: string, pending: Pending[]) => Promise<string | false>} */
async function cancel(target, pending) {
  const own = pending.filter((change) => change.target === target);
  const rows = own.map((change) => [moment(Date.parse(change.at)), comingText(change), "no change"]);
  if (!(await ask(`Call off what is pending for ${target}?`, "Call off", [table(["Time", "Old", "New"], rows)]))) return false;
  const { cancelled, level } = await cancelPending(target);
  return `Called off ${cancelled} at level ${level}.`;
}

/** @param {Pending[]} pending */
function coming(pending) {
  if (!pending.length) return element("p.muted", "None");
  const rows = pending.map((change) => {
    const { at, source, level, target } = change;
    const callOff = target ? action("Call off", () => cancel(target, pending)) : "";
    return [moment(Date.parse(at)), comingText(change), `${source}, level ${level}`, callOff];
  });
  return table(["Time", "Change", "From", ""], rows);
}

/** @param {string} key */
async function past(key) {
  // As a prefix, digits that are too few for a number have a history too.
  let page = await getChanges(`${key}*`, 0);
  /** @type {PastChange[]} */
  let changes = page.changes;
  while (page.next !== null) {
    page = await getChanges(`${key}*`, page.next);
    changes = changes.concat(page.changes);
  }
  const rows = changes.slice(-CHANGES_SHOWN).reverse().map(({ level, at, author, source, old, new: now }) => [
    String(level), moment(Date.parse(at)), `${author}, ${source}`, routeText(old), routeText(now), action("Undo", () => undo(level)),
  ]);
  const since = `since ${moment(Date.parse(page.complete_since))}`;
  if (!rows.length) return [element("p.muted", `No change ${since}`)];
  const extent = changes.length > rows.length ? `The last ${rows.length} of ${changes.length} changes` : "All changes";
  return [table(["Level", "Time", "Who and how", "Old", "New", ""], rows), element("p.muted", `${extent} ${since}`)];
}

/** @param {unknown} error */
const failure = (error) => [element("p.error", causeOf(error))];

/** @param {Explanation} explanation */
const details = async (explanation) => [
  steps(explanation),
  element("h3", "Pending changes"),
  coming(explanation.pending ?? []),
  element("h3", "History"),
  ...(await past(explanation.key).catch(failure)),
];

export async function explain() {
  const question = ++questions;
  byId("explanation").replaceChildren(element("p.muted", "Asking…"));
  const parts = await getExplanation(field("number").value, field("type").value).then(details, failure);
  if (question === questions) byId("explanation").replaceChildren(...parts);
}

onSubmit("explain", () => {
  field("port-target").value = field("number").value;
  explain();
});
