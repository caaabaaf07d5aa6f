// The steps of every change: checking the role, confirming old and new values, and showing the
// result.

/** @import { Identity } from "./api.js" */
/** @import { Content } from "./dom.js" */
import { messageOf } from "./api.js";
import { byId, element, field } from "./dom.js";

/** @type {?Identity} */
let identity = null;
/** A second press must not start a second change. */
let isBusy = false;

/** Only hides what would be refused: the card enforces the role. @param {string} role */
export const hasRole = (role) => identity?.role === "admin" || identity?.role === role;

/** @param {Identity} signedIn */
export function setIdentity(signedIn) {
  identity = signedIn;
  byId("identity").textContent = `${signedIn.name ?? "Shared token"}, role ${signedIn.role}`;
  for (const role of ["port", "admin"]) {
    document.querySelectorAll(`.needs-${role}`).forEach((part) => part.toggleAttribute("hidden", !hasRole(role)));
    document.querySelectorAll(`.lacks-${role}`).forEach((part) => part.toggleAttribute("hidden", hasRole(role)));
  }
}

export const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The time in a field with the browser's zone added, or "" if it is empty. @param {string} id */
export const zonedTimeIn = (id) => field(id).value && `${field(id).value.replace("T", " ")} ${zone}`;

/**
 * Asks the user to confirm. The focus is on Cancel, so that a stray Enter changes nothing.
 * @type {(question: string, verb: string, details: Content[]) => Promise<boolean>}
 */
export function confirmChange(question, verb, details) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("question"));
  byId("question-title").textContent = question;
  byId("question-details").replaceChildren(...details);
  byId("yes").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  byId("no").focus({ preventScroll: true });
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

/**
 * Runs a change, and shows its result or its error in the element `id`.
 * @param {string} id
 * @param {() => Promise<string | false>} change Resolves to a message, or to false if the user declined.
 */
export async function runChange(id, change) {
  if (isBusy) return;
  isBusy = true;
  byId(id).replaceChildren(element("p.muted", "Working…"));
  const result = await change().then(
    (done) => (done ? element("p.done", done) : element("p.muted", "Nothing changed.")),
    (error) => element("p.error", messageOf(error)),
  );
  byId(id).replaceChildren(result);
  byId(id).scrollIntoView({ block: "nearest" });
  isBusy = false;
}

byId("yes").addEventListener("click", () => /** @type {HTMLDialogElement} */ (byId("question")).close("yes"));
byId("no").addEventListener("click", () => /** @type {HTMLDialogElement} */ (byId("question")).close());
document.querySelectorAll(".zone").forEach((place) => (place.textContent = zone));
