// The admin API, as far as the console uses it. The types follow node/src/api/mod.rs.

/** @typedef {"normal" | "minor" | "major" | "critical"} Severity */
/** @typedef {{uam?: number, uim?: number, loc: ?string, severity: Severity, text: string}} Alarm */
/** @typedef {Alarm & {sequence: number, at_ms: number}} AlarmEvent */
/**
 * @typedef {object} Card
 * @property {string} loc
 * @property {"IS-NR" | "IS-ANR" | "OOS-MT" | "OOS-MT-DSBLD"} state
 * @property {?string} role
 * @property {?number} level
 * @property {?number} lag
 * @property {?number} numbers
 * @property {?number} rate
 * @property {?string} reason
 * @property {{name: string, address: string, state: string}[]} connections
 */
/**
 * @typedef {object} Status
 * @property {?string} loc
 * @property {120 | 121 | 122 | 123} system_alarm
 * @property {?string} leader
 * @property {Card[]} cards
 * @property {Alarm[]} alarms
 */
/** @typedef {{number?: string, start?: string, end?: string, prefix?: string, rn?: string, sp?: string}} Row */
/**
 * @typedef {object} Explanation
 * @property {string} name
 * @property {number} level
 * @property {?Row} database
 * @property {?{table: string, row: string}} selection
 * @property {string[]} profiles
 * @property {string} rcode
 * @property {{section: string, type: string, data: string, uri: ?string}[]} records
 * @property {string[]} notes
 * @property {Pending[]} [pending]
 */

/**
 * @typedef {object} Pending
 * @property {string} at
 * @property {string} source
 * @property {?string} action
 * @property {?string} target
 * @property {?{rn?: string, sp?: string}} record
 */

/** A frozen card keeps its connections open, so only time can tell that it has stopped. */
const TIMEOUT_MS = 4000;
const TOKEN_KEY = "enumd-token";

export class WrongToken extends Error {}

export const token = {
  isKept: () => sessionStorage.getItem(TOKEN_KEY) !== null,
  keep: (/** @type {string} */ text) => sessionStorage.setItem(TOKEN_KEY, text),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/**
 * Fails with an error whose message is for people.
 * @template T
 * @param {string} route
 * @returns {Promise<T>}
 */
async function get(route) {
  // A header is bytes, and a token is any text.
  const bytes = new TextEncoder().encode(sessionStorage.getItem(TOKEN_KEY) ?? "");
  const headers = { authorization: `Bearer ${String.fromCharCode(...bytes)}` };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  let response, body;
  try {
    response = await fetch(`api/v1/${route}`, { headers, signal, cache: "no-store" });
    body = await response.json();
  } catch (cause) {
    const late = `no reply came in ${TIMEOUT_MS / 1000} seconds`;
    throw new Error(signal.aborted ? late : "the card cannot be reached", { cause });
  }
  if (response.status === 401) throw new WrongToken("The card does not accept this token.");
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** @type {(error: unknown) => string} */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));

/** @type {() => Promise<Status>} */
export const getStatus = () => get("status");

/** @type {(after: number, limit: number) => Promise<{items: AlarmEvent[]}>} */
export const getEvents = (after, limit) => get(`alarms?after=${after}&limit=${limit}`);

/** @type {(number: string, type: string) => Promise<Explanation>} */
export const getExplanation = (number, type) =>
  get(`explain/${encodeURIComponent(number)}?type=${type}`);
