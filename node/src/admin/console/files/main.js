// Asks for the token, then asks the card for its view once a second.

import { WrongToken, causeOf, getIdentity, getStatus, token } from "./api.js";
import { offerCards } from "./cards.js";
import { setIdentity } from "./changing.js";
import { byId, field, onSubmit } from "./dom.js";
import { updateFeeds } from "./feeds.js";
import "./files.js";
import { updateHistory } from "./history.js";
import { showJournal } from "./journal.js";
import { addSample, drawPlot } from "./plot.js";
import "./porting.js";
import { showSilence, showStatus } from "./status.js";
import { stopTrace } from "./trace.js";

const PAGES = ["overview", "numbers", "files", "changes", "queries"];
const PAUSE_MS = 1000;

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

/** One request is out at a time, so a slow card is not asked more for being slow. */
async function watch() {
  byId("sign-in").hidden = true;
  try {
    const status = await getStatus();
    heardAtMs = Date.now();
    showStatus(status);
    addSample(status.cards);
    offerCards(status.cards);
    if (!isIdentified) {
      setIdentity(await getIdentity());
      isIdentified = true;
      showPage();
    }
    await updateHistory();
    if (!byId("overview-page").hidden) await updateFeeds();
  } catch (error) {
    if (error instanceof WrongToken) return askForToken(error.message);
    showSilence(causeOf(error), heardAtMs);
  }
  showConsole(true);
  drawPlot();
  setTimeout(watch, PAUSE_MS);
}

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
window.addEventListener("hashchange", showPage);

if (token.isKept()) watch();
else askForToken("");
