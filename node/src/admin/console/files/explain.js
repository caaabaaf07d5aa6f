// The box that tells why a number gets its answer.

/** @import { Explanation, Pending, Row } from "./api.js" */
import { causeOf, getExplanation } from "./api.js";
import { element, field, figure, show, term } from "./dom.js";

/** Replies may come out of order, and only the last question's is shown. */
let questions = 0;

/** @param {?Row} row */
function holding(row) {
  if (!row) return "not in the database";
  const range = row.prefix ? `prefix ${row.prefix}*` : `block ${row.start} to ${row.end}`;
  const place = row.number ? `number ${row.number}` : range;
  if (row.rn) return `${place}, RN ${row.rn}`;
  return row.sp ? `${place}, SP ${row.sp}` : `${place}, no entity`;
}

/** @param {Pending} change */
function coming({ at, source, action, target, record }) {
  const entity = record?.rn ? `, RN ${record.rn}` : record?.sp ? `, SP ${record.sp}` : "";
  return `${at}: ${action ? `${action} ${target}${entity}` : "replace the database"} (${source})`;
}

/** @param {Explanation} explanation */
function steps({ name, level, database, selection, profiles, rcode, records, notes, pending = [] }) {
  const lines = records.map(({ section, type, data, uri }) => {
    const line = element("code", uri ?? `${type} ${data}`);
    line.title = `${section}: ${type} ${data}`;
    return line;
  });
  return element(
    "dl",
    term("Name", name),
    term("Database", holding(database)),
    term("Selection", selection ? `${selection.table} ${selection.row}` : "none"),
    term("Profiles", profiles.join(", ") || "none"),
    term("Reply", `${rcode}, at level ${figure(level)}`, ...lines),
    ...pending.map((change) => term("Pending", coming(change))),
    ...notes.map((note) => term("Note", note)),
  );
}

export async function explain() {
  const question = ++questions;
  show("explanation", [element("p.muted", "Asking…")]);
  const answer = await getExplanation(field("number").value, field("type").value).then(
    steps,
    (error) => element("p.error", causeOf(error)),
  );
  if (question === questions) show("explanation", [answer]);
}
