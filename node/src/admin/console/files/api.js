// The admin API, as far as the console uses it. The types follow cluster/api/src.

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
 * @property {Layer[]} [layers]
 */
/** @typedef {{name: string, rank: number, numbers: number, blocks: number, prefixes: number, pending: number}} Layer */
/** @typedef {{code: string, text: string}} Warning */
/** @typedef {{rn?: string, sp?: string, lsblset?: number}} Route */
/** @typedef {Route & {number?: string, start?: string, end?: string, prefix?: string, layer?: string}} Row */
/** @typedef {{section: string, type: string, data: string, uri: ?string}} DnsRecord */
/**
 * @typedef {object} Explanation
 * @property {string} name
 * @property {number} level
 * @property {number} [changed_at_level]
 * @property {string} key
 * @property {?Row} database
 * @property {Row[]} [hidden]
 * @property {?{table: string, row: string}} selection
 * @property {string[]} profiles
 * @property {string} rcode
 * @property {DnsRecord[]} records
 * @property {string[]} notes
 * @property {Pending[]} [pending]
 * @property {Warning[]} [warnings]
 */

/**
 * @typedef {object} Pending
 * @property {string} at
 * @property {number} level
 * @property {string} source
 * @property {?string} action
 * @property {?string} target
 * @property {?Route} record
 * @property {{from_rn: string, to_rn: string}} [moves]
 * @property {string} [layer]
 */
/** @typedef {{target: string, old: ?Route, new: ?Route}} RowChange */
/** @typedef {RowChange & {level: number, at: string, author: string, source: string, layer?: string}} PastChange */
/** @typedef {{level: number, added: number, changed: number, deleted: number, unchanged: number, at?: string, beyond_history?: boolean, warnings: Warning[]}} Written */
/** @typedef {Written & {sample: RowChange[], spared_rows: number, pending_rows: number}} Undone */
/** @typedef {{written: Written, preview: string, sample: RowChange[], remarks: string}} Imported */
/** @typedef {{sizes: {digits: number, numbers: number}[], routes: Row[], more_routes: number, exceptions: number, warnings?: Warning[]}} Coverage */
/** @typedef {{level: number, at_ms: number, author: string, description: string}} JournalLine */
/** @typedef {{name: ?string, role: "read" | "port" | "backup" | "admin"}} Identity */
/**
 * @typedef {object} Feed
 * @property {string} name
 * @property {"ok" | "failed" | "stopped" | "quiet"} state
 * @property {boolean} unknown
 * @property {?string} last_file
 * @property {number} age_seconds
 * @property {?{at: string, text: string}} last_error
 */
/**
 * @typedef {object} TracedQuery
 * @property {string} at
 * @property {string} loc
 * @property {string} source
 * @property {?string} name
 * @property {?string} number
 * @property {?string} rcode
 * @property {DnsRecord[]} records
 * @property {string} reason
 */
/** @typedef {{id: string, queries: TracedQuery[], skipped: number, gaps: {loc: string, cause: string}[]}} TracePage */

/** A frozen card keeps its connections open, so only time can tell that it has stopped. */
const TIMEOUT_MS = 4000;
/** Longer than a card itself waits for a change to commit. */
const CHANGE_TIMEOUT_MS = 130_000;
const TOKEN_KEY = "enumd-token";

export class WrongToken extends Error {}

export const token = {
  isStored: () => sessionStorage.getItem(TOKEN_KEY) !== null,
  store: (/** @type {string} */ text) => sessionStorage.setItem(TOKEN_KEY, text),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/**
 * Calls a route of the API. On failure it throws an error whose message can be shown to the user.
 * @template T
 * @param {string} method
 * @param {string} route
 * @param {string | Blob} [content]
 * @returns {Promise<T>}
 */
async function call(method, route, content) {
  // A header holds only bytes, so the token is sent as its UTF-8.
  const bytes = new TextEncoder().encode(sessionStorage.getItem(TOKEN_KEY) ?? "");
  const headers = { authorization: `Bearer ${String.fromCharCode(...bytes)}` };
  const limitMs = method === "GET" ? TIMEOUT_MS : CHANGE_TIMEOUT_MS;
  const signal = AbortSignal.timeout(limitMs);
  const uncertainOutcome = method === "GET" ? "" : ". A change may still take effect: check before you repeat it";
  let response, body;
  try {
    response = await fetch(`api/v1/${route}`, { method, headers, body: content, signal, cache: "no-store" });
    body = response.status === 204 ? null : await response.json();
  } catch (cause) {
    const late = `no reply came in ${limitMs / 1000} seconds`;
    throw new Error((signal.aborted ? late : "the card cannot be reached") + uncertainOutcome, { cause });
  }
  if (response.status === 401) throw new WrongToken("The card does not accept this token.");
  if (!response.ok) throw new Error(body.error + (response.status === 503 ? uncertainOutcome : ""));
  return body;
}

/** @type {<T>(route: string) => Promise<T>} */
const get = (route) => call("GET", route);

/** @type {(parameters: Record<string, string | boolean>) => string} */
function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/** @type {(target: string) => string} */
const numberPath = (target) => `numbers/${encodeURIComponent(target)}`;

/** @type {(error: unknown) => string} */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @type {(written: Written, code: string) => boolean} */
export const hasWarning = ({ warnings }, code) => warnings.some((warning) => warning.code === code);

/** @type {() => Promise<Status>} */
export const getStatus = () => get("status");

/** @type {(after: number, limit: number) => Promise<{items: AlarmEvent[]}>} */
export const getEvents = (after, limit) => get(`alarms?after=${after}&limit=${limit}`);

/** @type {(number: string, type: string) => Promise<Explanation>} */
export const getExplanation = (number, type) =>
  get(`explain/${encodeURIComponent(number)}?type=${type}`);

/** @type {() => Promise<Identity>} */
export const getIdentity = () => get("whoami");

/** @type {() => Promise<{items: Feed[]}>} */
export const getFeeds = () => get("feeds");

/** @type {(after: number) => Promise<{items: JournalLine[]}>} */
export const getJournal = (after) => get(`journal?after=${after}`);

/** @type {(target: string, layer: string) => Promise<Coverage>} */
export const getCoverage = (target, layer) => get(`${numberPath(target)}/coverage?${query({ layer })}`);

/** @type {(target: string, after: number) => Promise<{complete_since: string, changes: PastChange[], next: ?number}>} */
export const getChanges = (target, after) => get(`${numberPath(target)}/history?limit=1000&after=${after}`);

/** @type {(target: string, route: Route, at: string, layer: string) => Promise<Written>} */
export const setRoute = (target, route, at, layer) => call("PUT", `${numberPath(target)}?${query({ at, layer })}`, JSON.stringify(route));

/** @type {(target: string, layer: string) => Promise<{level: number, cancelled: number}>} */
export const cancelPending = (target, layer) => call("DELETE", `pending?${query({ target, layer })}`);

/** @type {(level: number, dry_run: boolean) => Promise<Undone>} */
export const undoLevel = (level, dry_run) => call("POST", `undo/${level}?${query({ dry_run })}`);

/** @type {(file: Blob, options: Record<string, string | boolean>) => Promise<Imported>} */
export const importFile = (file, options) => call("POST", `imports?${query(options)}`, file);

/** @type {(script: string, dry_run: boolean) => Promise<{level: number, warnings?: string[]}>} */
export const runScript = (script, dry_run) => call("POST", `commands?${query({ dry_run })}`, script);

/** @type {(trace: {id: string, client: string, prefix: string}) => Promise<TracePage>} */
export const pollTrace = (trace) => get(`trace?${query(trace)}`);

/** @type {(id: string) => Promise<null>} */
export const endTrace = (id) => call("DELETE", `trace/${id}`);
