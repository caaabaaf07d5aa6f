// Asks for the token, then polls the card's status once a second.

import { updateAlarmHistory } from "./alarms.js";
import { WrongToken, getIdentity, getStatus, messageOf, token } from "./api.js";
import { setCardChoices } from "./cards.js";
import { setIdentity } from "./confirmation.js";
import { byId, field, onSubmit } from "./dom.js";
import { updateFeeds } from "./feeds.js";
import "./imports.js";
import { showJournal } from "./journal.js";
import { showLayers } from "./layers.js";
import { addSample, drawPlot } from "./plot.js";
import "./porting.js";
import { showNoContact, showStatus } from "./status.js";
import { stopTrace } from "./trace.js";

const PAGES = ["overview", "numbers", "files", "changes", "queries"];
const POLL_INTERVAL_MS = 1000;

/** @type {?number} */
let heardAtMs = null;
let isIdentified = false;

/** Shows the page that the address names. */
function showPage() {
  const page = PAGES.find((name) => `#${name}` === location.hash) ?? PAGES[0];
  for (const name of PAGES) {
    byId(`${name}-page`).hidden = name !== page;
    byId(`to-${name}`).ariaCurrent = name === page ? "page" : null;
  }
  if (page !== "queries") stopTrace();
  if (page === "changes") showJournal();
  drawPlot();
}

/** @param {boolean} open */
function showConsole(open) {
  for (const id of ["console", "sign-out", "viewpoint", "identity", "pages"]) byId(id).hidden = !open;
  byId("sign-in").hidden = open;
}

/** @param {string} refusal */
function askForToken(refusal) {
  token.forget();
  isIdentified = false;
  /** @type {HTMLDialogElement} */ (byId("question")).close();
  showConsole(false);
  document.title = "enumd";
  byId("refusal").textContent = refusal;
  byId("token").focus();
}

/** The next poll starts only after this one ends, so requests do not pile up on a slow card. */
async function poll() {
  byId("sign-in").hidden = true;
  try {
    const status = await getStatus();
    heardAtMs = Date.now();
    showStatus(status);
    showLayers(status.layers ?? []);
    addSample(status.cards);
    setCardChoices(status.cards);
    if (!isIdentified) {
      setIdentity(await getIdentity());
      isIdentified = true;
      showPage();
    }
    await updateAlarmHistory();
    if (!byId("overview-page").hidden) await updateFeeds();
  } catch (error) {
    if (error instanceof WrongToken) return askForToken(error.message);
    showNoContact(messageOf(error), heardAtMs);
  }
  showConsole(true);
  drawPlot();
  setTimeout(poll, POLL_INTERVAL_MS);
}

onSubmit("sign-in", () => {
  token.store(field("token").value.trim());
  field("token").value = "";
  poll();
});
byId("sign-out").addEventListener("click", () => {
  token.forget();
  location.reload();
});
window.addEventListener("resize", drawPlot);
window.addEventListener("hashchange", showPage);

if (token.isStored()) poll();
else askForToken("");
