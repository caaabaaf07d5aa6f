// The latest changes, and undo.

import { getJournal, getStatus, hasWarning, messageOf, undoLevel } from "./api.js";
import { confirmChange, runChange } from "./confirmation.js";
import { byId, element, field, formatNumber, formatTime, onSubmit, table } from "./dom.js";
import { changesTable, countsText } from "./routes.js";

const LEVELS_SHOWN = 30;

/** Resolves to a message, or to false if the user declines. @param {number} level */
export async function undo(level) {
  const trial = await undoLevel(level, true);
  if (hasWarning(trial, "nothing-to-undo")) return `Level ${level} has nothing left to undo. Nothing changed.`;
  const details = [element("p", `${countsText(trial)}.`), changesTable(trial.sample)];
  if (trial.spared_rows) details.push(element("p", `Rows that have changed since, and are spared: ${formatNumber(trial.spared_rows)}.`));
  if (trial.pending_rows) details.push(element("p.error", `Changes that it scheduled, which stay pending: ${formatNumber(trial.pending_rows)}.`));
  if (!(await confirmChange(`Undo all of level ${level}?`, "Undo", details))) return false;
  const undone = await undoLevel(level, false);
  return `Undid level ${level} at level ${undone.level}: ${countsText(undone)}.`;
}

async function journalTable() {
  const { loc, cards } = await getStatus();
  const level = cards.find((card) => card.loc === loc)?.level ?? 0;
  const { items } = await getJournal(Math.max(0, level - LEVELS_SHOWN));
  const rows = items.reverse().map((line) => [String(line.level), formatTime(line.at_ms), line.author, line.description]);
  return table(["Level", "Time", "Who", "What"], rows);
}

export async function showJournal() {
  byId("journal").replaceChildren(await journalTable().catch((error) => element("p.error", messageOf(error))));
}

onSubmit("undo", () => runChange("undo-result", () => undo(Number(field("undo-level").value))).then(showJournal));
