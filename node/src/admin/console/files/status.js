// The system alarm, the figures, the cards and the active alarms.

/** @import { Card, Status } from "./api.js" */
import { alarmLine } from "./alarms.js";
import { byId, definition, element, formatNumber, formatTime, updateChildren } from "./dom.js";
import { colourOf } from "./plot.js";

const SYSTEM_ALARMS = {
  120: ["critical", "ENUM system is not available"],
  121: ["normal", "ENUM system is available"],
  122: ["major", "Fewer than half of the cards are in service"],
  123: ["plain", "ENUM system is removed"],
};

const STATES = {
  "IS-NR": ["normal", "in service"],
  "IS-ANR": ["major", "not answering"],
  "OOS-MT": ["critical", "not heard from"],
  "OOS-MT-DSBLD": ["plain", "inhibited"],
};

/** @type {(tone: string, badge: string, headline: string, remark: string) => void} */
function showBanner(tone, badge, headline, remark) {
  document.title = `${badge} · enumd`;
  byId("system").className = `panel wide ${tone}`;
  updateChildren("system", [element("span.badge", badge), element("h2", headline), element("p", remark)]);
}

/** @type {(card: Card, index: number) => HTMLElement} */
function cardRow(card, index) {
  const [tone, meaning] = STATES[card.state];
  const swatch = element("span.swatch");
  swatch.style.background = colourOf(index);
  const connections = card.connections.map(({ name, address, state }) =>
    state === "OPEN" ? element("div", address) : element("div.error", `${address} ${name} ${state}`),
  );
  const state = element(`span.badge.${tone}`, card.state);
  return element(
    "tr",
    element("th", swatch, card.loc),
    element("td", state, " ", element("span.muted.detail", card.reason ?? meaning)),
    element("td", card.role ?? "–"),
    element("td.figure", formatNumber(card.rate)),
    element(card.lag ? "td.figure.error" : "td.figure", formatNumber(card.lag)),
    element("td.figure.detail", formatNumber(card.level)),
    element("td.detail", ...connections),
  );
}

/** @param {Status} status */
export function showStatus({ loc, system_alarm, leader, cards, alarms }) {
  const [tone, headline] = SYSTEM_ALARMS[system_alarm];
  const stranded =
    "This card is in touch with no majority, so it refuses changes. " +
    "Cards in service answer from their last copy.";
  showBanner(tone, `UAM ${system_alarm}`, headline, leader ? "" : stranded);
  byId("console").classList.remove("stale");
  byId("viewpoint").textContent = loc ? `as card ${loc} sees it` : "this card has not joined yet";

  const serving = cards.filter((card) => card.state === "IS-NR").length;
  updateChildren("figures", [
    definition("Cards in service", `${serving} of ${cards.length}`),
    definition("Leader", leader ?? "none"),
    definition("Queries a second", formatNumber(cards.reduce((sum, card) => sum + (card.rate ?? 0), 0))),
    definition("Numbers", formatNumber(cards.find((card) => card.loc === loc)?.numbers ?? null)),
  ]);
  updateChildren("cards", cards.map(cardRow));
  const lines = alarms.map((alarm) => alarmLine(alarm, alarm.severity));
  updateChildren("alarms", lines.length ? lines : [element("li.muted", "None")]);
}

/**
 * The card does not reply: the banner says so in place of the system alarm, and the rest is greyed.
 * @param {string} cause
 * @param {?number} heardAtMs
 */
export function showNoContact(cause, heardAtMs) {
  const age = heardAtMs ? `What is shown is from ${formatTime(heardAtMs)}. ` : "";
  const remark = `${age}Other cards may be in service: open the console of one.`;
  showBanner("critical", "No contact", `This card is not answering: ${cause}`, remark);
  byId("console").classList.add("stale");
}
