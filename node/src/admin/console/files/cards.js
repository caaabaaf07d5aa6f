// Takes a card out of service, and puts it back.

/** @import { Card } from "./api.js" */
import { runScript } from "./api.js";
import { confirmChange, runChange } from "./confirmation.js";
import { element, field, onSubmit, table, updateChildren } from "./dom.js";

/** @type {Card[]} */
let cards = [];

/** @param {Card[]} latest */
export function setCardChoices(latest) {
  cards = latest;
  updateChildren("service-card", cards.map((card) => element("option", card.loc)));
}

async function change() {
  const loc = field("service-card").value;
  const inhibits = field("service-action").value === "inh-card";
  const script = `${field("service-action").value}:loc=${loc}`;
  const { warnings = [] } = await runScript(script, true);
  const old = cards.find((card) => card.loc === loc)?.state ?? "";
  const now = inhibits ? "OOS-MT-DSBLD: it answers SERVFAIL" : "allowed: it answers if it can";
  const details = [table(["Card", "Old", "New"], [[loc, old, now]]), ...warnings.map((text) => element("p.error", text))];
  const verb = inhibits ? "Inhibit" : "Allow";
  if (!(await confirmChange(`${verb} card ${loc}?`, verb, details))) return false;
  const { level } = await runScript(script, false);
  return `Card ${loc} is ${inhibits ? "inhibited" : "allowed"}, at level ${level}.`;
}

onSubmit("service", () => runChange("service-result", change));
