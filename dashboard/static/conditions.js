// Each hop as its sender sees it, and a plot of its overhead following its loss.

import { stretches, timeChart } from "./chart.js";
import { byId, colour, setText, stroke, write } from "./dom.js";
import { ms, percent, wholePercent } from "./format.js";
import { HOPS, senderOf } from "./meter.js";

const CHARTED = 60;
const SMOOTHED = 2;
const INTERVAL = 0.3;
const LABEL_HEIGHT = 15;
const NAME_WIDTH = 42;
const FIGURES = { round_trip_ms: ms, queue_ms: ms, loss: (share) => percent(share, 1) };

/** Each {at, terms, hops}, an interval apart. */
let samples = [];

export function showConditions({ meter, tick: { now, parts, terms } }) {
  if (Math.abs(now - samples.at(-1)?.at) < INTERVAL) return;
  samples = samples.filter(({ at }) => at > now - CHARTED && at < now);
  samples.push({ at: now, terms, hops: HOPS.map((hop) => meter.over(SMOOTHED, hop)) });
  const top = 1.15 * Math.max(0.2, ...samples.flatMap(({ hops }) => hops.flatMap((hop) => [hop.overhead || 0, hop.loss || 0])));
  for (const hop of HOPS) {
    const card = byId(`conditions${hop}`);
    showFigures(card, senderOf(parts, hop) ?? {});
    const chart = timeChart(card.querySelector("canvas"), { now, seconds: CHARTED, top, label: wholePercent, left: 42, right: 104 });
    markChanges(chart);
    plot(chart, samples.map(({ at, hops }) => ({ at, ...hops[hop - 1] })));
  }
}

/** The round trip, queue and loss of a hop, or of one path. */
export function showMeasured(box, measured) {
  for (const [key, show] of Object.entries(FIGURES)) {
    setText(box.querySelector(`[data-figure=${key}]`), typeof measured[key] === "number" ? show(measured[key]) : "…");
  }
}

function showFigures(card, sender) {
  const isCut = sender.paths?.length && sender.paths.every(({ state }) => state === "down");
  showMeasured(card, isCut ? {} : sender);
  const protection = card.querySelector(".protection strong");
  setText(protection, sender.protection?.replace("parity", `${wholePercent(sender.parity)} parity`) ?? "…");
  protection.classList.toggle("yielding", Boolean(sender.yielding));
}

/** The newest first, and a name only where it has room. */
function markChanges({ pen, x, y }) {
  let taken = Infinity;
  for (const [index, { at, terms }] of [...samples.slice(1).entries()].reverse()) {
    if (terms.flags === samples[index].terms.flags) continue;
    stroke(pen, [[x(at), LABEL_HEIGHT], [x(at), y(0)]], "muted", 1, [3, 3]);
    if (x(at) >= taken) continue;
    write(pen, terms.mode, x(at), 6, { size: 11, align: "center" });
    taken = x(at) - NAME_WIDTH;
  }
}

function plot({ pen, x, y, caption }, points) {
  for (const stretch of stretches(points, "loss")) {
    const line = stretch.map(({ at, loss }) => [x(at), y(loss)]);
    pen.beginPath();
    for (const corner of [[line[0][0], y(0)], ...line, [line.at(-1)[0], y(0)]]) pen.lineTo(...corner);
    Object.assign(pen, { fillStyle: colour("erased"), globalAlpha: 0.16 });
    pen.fill();
    pen.globalAlpha = 1;
    stroke(pen, line, "erased");
  }
  for (const stretch of stretches(points, "overhead")) {
    stroke(pen, stretch.map(({ at, overhead }) => [x(at), y(overhead)]), "accent", 2);
  }
  const newest = points.at(-1);
  const labels = [["loss", "erased"], ["overhead", "accent"]].filter(([key]) => newest[key] >= 0);
  let below = Infinity;
  for (const [key, ink] of labels.sort(([one], [other]) => newest[one] - newest[other])) {
    below = Math.min(y(newest[key]), below - LABEL_HEIGHT);
    write(pen, `${key} ${wholePercent(newest[key])}`, x(newest.at) + 6, below, { ink, bold: true, size: 11.5 });
  }
  caption("now");
}
