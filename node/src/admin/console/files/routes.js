// Rows, routes and counts of changes, as text.

/** @import { Route, Row, RowChange, Written } from "./api.js" */
import { formatNumber, table } from "./dom.js";

/** @param {?Route} route */
export function routeText(route) {
  if (!route) return "no row";
  const entity = route.rn ? `RN ${route.rn}` : route.sp ? `SP ${route.sp}` : "no entity";
  return route.lsblset === undefined ? entity : `${entity}, label set ${route.lsblset}`;
}

/** @type {(layer?: string) => string} */
export const inLayer = (layer) => (layer ? `, in layer ${layer}` : "");

/** @param {Row} row */
export function rowText(row) {
  const range = row.prefix ? `prefix ${row.prefix}*` : `block ${row.start} to ${row.end}`;
  return `${row.number ? `number ${row.number}` : range}, ${routeText(row)}${inLayer(row.layer)}`;
}

/** @param {Written} written */
export const countsText = ({ added, changed, deleted, unchanged }) =>
  `${formatNumber(added)} added, ${formatNumber(changed)} changed, ${formatNumber(deleted)} deleted, ${formatNumber(unchanged)} unchanged`;

/** @param {RowChange[]} changes */
export const changesTable = (changes) =>
  table(["Row", "Old", "New"], changes.map((change) => [change.target, routeText(change.old), routeText(change.new)]));
