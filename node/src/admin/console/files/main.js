// Asks for the token, then asks the card for its view once a second.

import { WrongToken, causeOf, getStatus, token } from "./api.js";
import { byId, field } from "./dom.js";
import { explain } from "./explain.js";
import { updateHistory } from "./history.js";
import { addSample, drawPlot } from "./plot.js";
import { showSilence, showStatus } from "./status.js";

const PAUSE_MS = 1000;

/** @type {?number} */
let heardAtMs = null;

/** @param {boolean} open */
function showConsole(open) {
  byId("console").hidden = byId("sign-out").hidden = byId("viewpoint").hidden = !open;
  byId("sign-in").hidden = open;
}

/** @param {string} refusal */
function askForToken(refusal) {
  token.forget();
  showConsole(false);
  document.title = "enumd";
  byId("refusal").textContent = refusal;
  byId("token").focus();
}

/** One request is out at a time, so a slow card is not asked more for being slow. */
async function watch() {
  byId("sign-in").hidden = true;
  try {
    const status = await getStatus();
    heardAtMs = Date.now();
    showStatus(status);
    addSample(status.cards);
    await updateHistory();
  } catch (error) {
    if (error instanceof WrongToken) return askForToken(error.message);
    showSilence(causeOf(error), heardAtMs);
  }
  showConsole(true);
  drawPlot();
  setTimeout(watch, PAUSE_MS);
}

/** @type {(id: string, action: () => unknown) => void} */
function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("explain", explain);
onSubmit("sign-in", () => {
  token.keep(field("token").value.trim());
  field("token").value = "";
  watch();
});
byId("sign-out").addEventListener("click", () => {
  token.forget();
  location.reload();
});
window.addEventListener("resize", drawPlot);

if (token.isKept()) watch();
else askForToken("");
