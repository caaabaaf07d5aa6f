// Live queries from all cards, the newest first.

/** @import { TracedQuery } from "./api.js" */
import { causeOf, endTrace, pollTrace } from "./api.js";
import { byId, element, field, figure, moment, onSubmit, show, table } from "./dom.js";

const PAUSE_MS = 500;
const QUERIES_SHOWN = 100;

/** @type {?{id: string, client: string, prefix: string}} */
let running = null;

/** @param {TracedQuery} query */
function row({ at, loc, source, number, name, rcode, records, reason }) {
  const answers = records.filter((record) => record.type !== "SOA").map((record) => record.uri ?? record.data);
  const reply = element(rcode === "NOERROR" ? "span" : "span.error", answers.join(" ") || (rcode ?? "dropped"));
  return [moment(Date.parse(at)), loc, source, number ? `+${number}` : (name ?? "–"), reply, reason];
}

export function stopTrace() {
  if (running) show("trace-state", [element("p.muted", "Stopped.")]);
  running = null;
  byId("trace-switch").textContent = "Start";
}

async function watch() {
  const trace = { id: "", client: field("trace-client").value.trim(), prefix: field("trace-prefix").value.trim() };
  /** @type {TracedQuery[]} */
  let shown = [];
  let [seen, skipped] = [0, 0];
  running = trace;
  byId("trace-switch").textContent = "Stop";
  try {
    for (let page = await pollTrace(trace); running === trace; page = await pollTrace(trace)) {
      [trace.id, seen, skipped] = [page.id, seen + page.queries.length, skipped + page.skipped];
      shown = page.queries.reverse().concat(shown).slice(0, QUERIES_SHOWN);
      show("trace-state", [
        element("p.muted", `Tracing: ${figure(seen)} seen, of which the last ${shown.length} are shown; ${figure(skipped)} skipped as too many came.`),
        ...page.gaps.map(({ loc, cause }) => element("p.error", `Queries to card ${loc} are missing, as ${cause}.`)),
      ]);
      show("traced", [table(["Time", "Card", "Client", "Number", "Reply", "Reason"], shown.map(row))]);
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
    await endTrace(trace.id);
  } catch (error) {
    if (running !== trace) return;
    stopTrace();
    show("trace-state", [element("p.error", causeOf(error))]);
  }
}

onSubmit("trace", () => (running ? stopTrace() : watch()));
