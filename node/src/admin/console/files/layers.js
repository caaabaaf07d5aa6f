// The layers, and the choice of one in each form. A system with only `main` shows neither.

/** @import { Layer } from "./api.js" */
import { byId, element, field, formatNumber, table, updateChildren } from "./dom.js";

const CHOICES = ["port-layer", "load-layer"];
let shownNames = "";

/** @param {Layer[]} layers */
export function showLayers(layers) {
  byId("layers-panel").hidden = !layers.length;
  const rows = layers.map(({ name, rank, numbers, blocks, prefixes, pending }) => [name, ...[rank, numbers, blocks, prefixes, pending].map(formatNumber)]);
  updateChildren("layers", [table(["Layer", "Rank", "Numbers", "Blocks", "Prefixes", "Pending"], rows)]);
  const names = layers.map(({ name }) => name).sort();
  if (names.join() === shownNames) return;
  shownNames = names.join();
  for (const id of CHOICES) {
    const choice = field(id);
    const chosen = choice.value;
    // Nothing is chosen at first, so that no file goes to a layer by default.
    choice.replaceChildren(...["", ...names].map((name) => element("option", name)));
    choice.value = names.includes(chosen) ? chosen : "";
    choice.required = names.length > 0;
    choice.parentElement?.toggleAttribute("hidden", !names.length);
  }
}
