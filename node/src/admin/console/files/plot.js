// The rate of the last two minutes, stacked by card. Time in which nothing was heard stays blank.

/** @import { Card } from "./api.js" */
import { byId, formatNumber } from "./dom.js";

/** @typedef {{atMs: number, rates: Map<string, number>}} Sample */

const SPAN_SECONDS = 120;
const MARK_SECONDS = 30;
/** Samples further apart than this have a failed request or a sleeping tab between them. */
const GAP_MS = 4000;
const MARGIN = { top: 8, bottom: 22, left: 50 };

/** @type {Sample[]} */
let samples = [];

/**
 * Hues a golden angle apart, so that neighbours differ however many cards there are.
 * @type {(index: number) => string}
 */
export const colourOf = (index) => `oklch(66% 0.13 ${(255 + index * 137.5) % 360})`;

/** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => Element} */
function svgElement(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, String(value)));
  made.textContent = text;
  return made;
}

/**
 * The rates to mark, from 0 to at least `peak`, in at most four round steps.
 * @param {number} peak
 */
function axisMarks(peak) {
  const least = Math.max(peak / 4, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  return Array.from({ length: Math.max(Math.ceil(peak / step), 2) + 1 }, (_, n) => n * step);
}

/** The samples, split at each gap. */
function unbrokenRuns() {
  /** @type {Sample[][]} */
  const all = [];
  samples.forEach((sample, index) => {
    if (index === 0 || sample.atMs - samples[index - 1].atMs > GAP_MS) all.push([]);
    all[all.length - 1].push(sample);
  });
  return all;
}

/** @param {Card[]} cards */
export function addSample(cards) {
  const rates = new Map(cards.map((card) => [card.loc, card.rate ?? 0]));
  samples.push({ atMs: Date.now(), rates });
}

export function drawPlot() {
  const nowMs = Date.now();
  samples = samples.filter((sample) => nowMs - sample.atMs <= SPAN_SECONDS * 1000);
  const cards = [...(samples.at(-1)?.rates.keys() ?? [])];
  /** @type {(sample: Sample, count: number) => number} */
  const sumOfFirst = (sample, count) =>
    cards.slice(0, count).reduce((sum, loc) => sum + (sample.rates.get(loc) ?? 0), 0);
  const marks = axisMarks(Math.max(0, ...samples.map((sample) => sumOfFirst(sample, cards.length))));

  const { width, height } = byId("plot").getBoundingClientRect();
  // The plot has no width while its page is hidden.
  if (!width) return;
  const floor = height - MARGIN.bottom;
  /** @type {(secondsAgo: number) => number} */
  const x = (secondsAgo) => width - ((width - MARGIN.left) * secondsAgo) / SPAN_SECONDS;
  /** @type {(rate: number) => number} */
  const y = (rate) => floor - ((floor - MARGIN.top) * rate) / marks[marks.length - 1];
  /** @type {(run: Sample[], count: number) => string[]} */
  const edge = (run, count) =>
    run.map((sample) => `${x((nowMs - sample.atMs) / 1000)},${y(sumOfFirst(sample, count))}`);

  const grid = marks.flatMap((rate) => {
    const label = rate >= 10_000 ? `${formatNumber(rate / 1000)}k` : formatNumber(rate);
    return [
      svgElement("line", { x1: MARGIN.left, x2: width, y1: y(rate), y2: y(rate) }),
      svgElement("text", { x: MARGIN.left - 8, y: y(rate) + 4 }, label),
    ];
  });
  for (let ago = 0; ago <= SPAN_SECONDS; ago += MARK_SECONDS) {
    grid.push(svgElement("text", { x: x(ago), y: height - 4 }, ago ? `−${ago} s` : "now"));
  }
  const bands = unbrokenRuns().flatMap((run) => [
    ...cards.map((_, index) => {
      const points = [...edge(run, index + 1), ...edge(run, index).reverse()].join(" ");
      return svgElement("polygon", { points, fill: colourOf(index) });
    }),
    svgElement("polyline", { points: edge(run, cards.length).join(" ") }),
  ]);
  byId("plot").replaceChildren(...grid, ...bands);
}
