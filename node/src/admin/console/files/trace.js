// Live queries from all cards, the newest first.

/** @import { TracedQuery } from "./api.js" */
import { endTrace, messageOf, pollTrace } from "./api.js";
import { byId, element, field, formatNumber, formatTime, onSubmit, table, updateChildren } from "./dom.js";

const POLL_INTERVAL_MS = 500;
const QUERIES_SHOWN = 100;

/** @type {?{id: string, client: string, prefix: string}} */
let running = null;

/** @param {TracedQuery} query */
function row({ at, loc, source, number, name, rcode, records, reason }) {
  const answers = records.filter((record) => record.type !== "SOA").map((record) => record.uri ?? record.data);
  const reply = element(rcode === "NOERROR" ? "span" : "span.error", answers.join(" ") || (rcode ?? "dropped"));
  return [formatTime(Date.parse(at)), loc, source, number ? `+${number}` : (name ?? "–"), reply, reason];
}

export function stopTrace() {
  if (running) updateChildren("trace-state", [element("p.muted", "Stopped.")]);
  running = null;
  byId("trace-switch").textContent = "Start";
}

async function runTrace() {
  const trace = { id: "", client: field("trace-client").value.trim(), prefix: field("trace-prefix").value.trim() };
  /** @type {TracedQuery[]} */
  let shown = [];
  let seen = 0;
  let skipped = 0;
  running = trace;
  byId("trace-switch").textContent = "Stop";
  try {
    for (let page = await pollTrace(trace); running === trace; page = await pollTrace(trace)) {
      trace.id = page.id;
      seen += page.queries.length;
      skipped += page.skipped;
      shown = page.queries.reverse().concat(shown).slice(0, QUERIES_SHOWN);
      updateChildren("trace-state", [
        element("p.muted", `Tracing: ${formatNumber(seen)} seen, of which the last ${shown.length} are shown; ${formatNumber(skipped)} skipped as too many came.`),
        ...page.gaps.map(({ loc, cause }) => element("p.error", `Queries to card ${loc} are missing, as ${cause}.`)),
      ]);
      updateChildren("traced", [table(["Time", "Card", "Client", "Number", "Reply", "Reason"], shown.map(row))]);
      await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
    }
    await endTrace(trace.id);
  } catch (error) {
    if (running !== trace) return;
    stopTrace();
    updateChildren("trace-state", [element("p.error", messageOf(error))]);
  }
}

onSubmit("trace", () => (running ? stopTrace() : runTrace()));
