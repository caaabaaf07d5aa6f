// Gives a number, a block or a prefix a new route, now or later.

/** @import { Coverage, Route } from "./api.js" */
import { getCoverage, hasWarning, setRoute } from "./api.js";
import { confirmChange, runChange, zonedTimeIn } from "./confirmation.js";
import { element, field, formatNumber, onSubmit, table } from "./dom.js";
import { explain } from "./explain.js";
import { inLayer, routeText, rowText } from "./routes.js";

/** @param {Coverage} coverage */
function coverageText({ sizes, exceptions }) {
  const counts = sizes.map(({ numbers, digits }) => `${formatNumber(numbers)} numbers of ${digits} digits`);
  const kept = exceptions ? ` Narrower rows within it, which keep their routes: ${formatNumber(exceptions)}.` : "";
  return element("p", `It covers ${counts.join(", and ") || "every number that begins so"}.${kept}`);
}

async function port() {
  const [target, id, labelSet] = ["port-target", "port-id", "port-lsblset"].map((name) => field(name).value.trim());
  /** @type {Route} */
  const route = { [field("port-kind").value]: id || undefined, lsblset: labelSet ? Number(labelSet) : undefined };
  const at = zonedTimeIn("port-at");
  const layer = field("port-layer").value;
  const coverage = await getCoverage(target, layer);
  const old = coverage.routes.map(rowText).concat(coverage.more_routes ? [`and ${coverage.more_routes} more blocks`] : []).join("; ") || "no row";
  const details = [table(["Row", "Old", "New", "When"], [[target, old, routeText(route) + inLayer(layer), at || "now"]])];
  const isRange = /\*|\.\./.test(target);
  if (isRange) details.push(coverageText(coverage));
  details.push(...(coverage.warnings ?? []).map(({ text }) => element("p.error", text)));
  if (!(await confirmChange(`Change the route of ${target}?`, at ? "Schedule" : "Change now", details))) return false;
  const written = await setRoute(target, route, at, layer);
  field("number").value = target.split("..")[0];
  explain();
  const isLater = written.at && !hasWarning(written, "time-passed");
  const done = isLater ? `Scheduled ${target} for ${at} at level ${written.level}.` : `Set ${target} at level ${written.level}.`;
  return [done, ...written.warnings.map(({ text }) => `Warning: ${text}.`)].join(" ");
}

onSubmit("port", () => runChange("port-result", port));
