// Previews a feed, and loads it. The card reads the file both times.

import { hasWarning, importFile } from "./api.js";
import { confirmChange, runChange, zonedTimeIn } from "./confirmation.js";
import { byId, element, field, onSubmit } from "./dom.js";
import { changesTable, countsText, inLayer } from "./routes.js";

/** The card's limits. They are checked here too, because it refuses only after the whole upload. */
const MAX_FILE_BYTES = 32 << 20;
const MAX_OPERATORS_BYTES = 16 << 10;

/** @type {(id: string) => File | undefined} */
const fileIn = (id) => /** @type {HTMLInputElement} */ (byId(id)).files?.[0];

/** The import's parameters: each named field of the form is one. @param {File} file */
async function optionsFor(file) {
  const operators = fileIn("operators");
  if (operators && operators.size > MAX_OPERATORS_BYTES) {
    throw new Error("the console takes a table of operators of up to 16 KiB; use `enumd numbers import`");
  }
  const fields = [...new FormData(/** @type {HTMLFormElement} */ (byId("load")))];
  const named = Object.fromEntries(fields.map(([name, value]) => [name, String(value)]));
  return { ...named, name: file.name, at: zonedTimeIn("load-at"), operators: (await operators?.text()) ?? "" };
}

async function load() {
  const file = fileIn("file");
  if (!file) return false;
  if (file.size > MAX_FILE_BYTES) throw new Error("the console takes files of up to 32 MiB; use `enumd numbers import`");
  // The file is read once, so that what is loaded is what was previewed, even if it changes
  // meanwhile.
  const content = new Blob([await file.arrayBuffer()]);
  const options = await optionsFor(file);
  const { written, preview, sample, remarks } = await importFile(content, { ...options, dry_run: true });
  const layer = field("load-layer").value;
  const replaces = "replace" in options ? `The file replaces the whole ${layer ? `layer ${layer}` : "database"}. ` : "";
  const details = [
    element("p", `${replaces}${countsText(written)}. It takes effect ${options.at ? `at ${options.at}` : "now"}.`),
    element("p.error", written.beyond_history ? "It is too large to undo." : ""),
    element("p.remarks", remarks),
    changesTable(sample),
    element("details", element("summary", "How the file was read"), element("pre", preview)),
  ];
  if (!(await confirmChange(`Load ${file.name}${inLayer(layer)}?`, options.at ? "Schedule" : "Load now", details))) return false;
  const done = (await importFile(content, options)).written;
  return `${done.at && !hasWarning(done, "time-passed") ? "Scheduled" : "Loaded"} ${file.name} at level ${done.level}: ${countsText(done)}.`;
}

onSubmit("load", () => runChange("load-result", load));
