// The latest changes, and undo.

import { causeOf, getJournal, getStatus, undoLevel } from "./api.js";
import { ask, attempt } from "./changing.js";
import { byId, element, field, figure, moment, onSubmit, table } from "./dom.js";
import { countsText, oldAndNew } from "./routes.js";

const LEVELS_SHOWN = 30;

/** Gives the result, or false if the user says no. @param {number} level */
export async function undo(level) {
  const trial = await undoLevel(level, true);
  const details = [element("p", `${countsText(trial)}.`), oldAndNew(trial.sample)];
  if (trial.spared_rows) details.push(element("p", `Rows that have changed since, and are spared: ${figure(trial.spared_rows)}.`));
  if (trial.pending_rows) details.push(element("p.error", `Changes that it scheduled, which stay pending: ${figure(trial.pending_rows)}.`));
  if (!(await ask(`Undo all of level ${level}?`, "Undo", details))) return false;
  const undone = await undoLevel(level, false);
  return `Undid level ${level} at level ${undone.level}: ${countsText(undone)}.`;
}

async function latest() {
  const { loc, cards } = await getStatus();
  const level = cards.find((card) => card.loc === loc)?.level ?? 0;
  const { items } = await getJournal(Math.max(0, level - LEVELS_SHOWN));
  const rows = items.reverse().map((line) => [String(line.level), moment(line.at_ms), line.author, line.description]);
  return table(["Level", "Time", "Who", "What"], rows);
}

export async function showJournal() {
  byId("journal").replaceChildren(await latest().catch((error) => element("p.error", causeOf(error))));
}

onSubmit("undo", () => attempt("undo-result", () => undo(Number(field("undo-level").value))).then(showJournal));
