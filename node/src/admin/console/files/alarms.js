// Renders alarms, and keeps this card's alarm history up to date.

/** @import { Alarm, AlarmEvent } from "./api.js" */
import { getEvents } from "./api.js";
import { element, formatTime, updateChildren } from "./dom.js";

/** As many as a card keeps, and as one page of the API holds. */
const KEPT_EVENTS = 1000;

/** @type {AlarmEvent[]} */
let events = [];

/**
 * @param {Alarm} alarm
 * @param {string} aside
 */
export function alarmLine(alarm, aside) {
  const number = alarm.uam ? `UAM ${alarm.uam}` : `UIM ${alarm.uim}`;
  const badge = element(`span.badge.${alarm.uam ? alarm.severity : "plain"}`, number);
  const text = element("span", element("b", alarm.loc ?? "System"), " ", alarm.text);
  return element("li", badge, text, element("span.muted", aside));
}

/** Fetches new events, and the last known one again: if that is gone, the card has restarted. */
export async function updateAlarmHistory() {
  const last = events.at(-1);
  const { items } = await getEvents(last ? last.sequence - 1 : 0, KEPT_EVENTS);
  if (!last) {
    events = items;
  } else if (items[0]?.sequence !== last.sequence || items[0].at_ms !== last.at_ms) {
    events = (await getEvents(0, KEPT_EVENTS)).items;
  } else {
    events = [...events, ...items.slice(1)].slice(-KEPT_EVENTS);
  }
  updateChildren("history", events.map((event) => alarmLine(event, formatTime(event.at_ms))).reverse());
}
