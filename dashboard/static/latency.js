// The protected stream's latency: recent percentiles, and a chart against the deadline.

import { timeChart } from "./chart.js";
import { byId, colour, setText, stroke, write } from "./dom.js";
import { count, ms } from "./format.js";
import { isBonded } from "./links.js";
import { HOPS } from "./meter.js";

const RECENT = 3;
const CHARTED = 20;
const SHARES = { p50: 0.5, p99: 0.99, max: 1 };

/** Each {at, deadline, least, mean, most}, one for each tick. */
let samples = [];

const sortedLatencies = (arrivals) => Float64Array.from(arrivals, (each) => each.latency).sort();
const rank = (sorted, share) => sorted[Math.max(0, Math.ceil(share * sorted.length) - 1)];

export function showLatency(live) {
  const { arrivals, score } = live.streams.protected;
  const { now, path_ms } = live.tick;
  const recent = sortedLatencies(arrivals.filter((each) => each.cameAt > now - RECENT));
  for (const [name, share] of Object.entries(SHARES)) {
    setText(byId(name), recent.length ? ms(rank(recent, share)) : "none");
  }
  setText(byId("late"), count(score.late));
  const latest = sortedLatencies(score.arrivals);
  const [least, most] = [latest[0], latest.at(-1)];
  const lastSecond = arrivals.filter((each) => each.cameAt > now - 1);
  const mean = lastSecond.reduce((sum, each) => sum + each.latency, 0) / lastSecond.length;
  samples = samples.filter(({ at }) => at > now - CHARTED && at < now);
  samples.push({ at: now, deadline: 1000 * live.allowed, least, mean, most });
  draw(now, path_ms ? `deadline and ${HOPS.some((hop) => isBonded(live.tick, hop)) ? "fastest " : ""}path` : "deadline");
}

function draw(now, limitName) {
  const top = 1.2 * Math.max(...samples.flatMap(({ deadline, most = 0 }) => [deadline, most]));
  const left = 58;
  const { pen, x, y, caption } = timeChart(byId("latency"), { now, seconds: CHARTED, top, label: ms, left });
  const measured = samples.filter(({ mean, most }) => mean >= 0 && most >= 0);
  pen.fillStyle = colour("intact");
  for (const { at, least, most } of measured) {
    const breadth = Math.max(1, (x(now) - left) / CHARTED / 8 - 1);
    pen.fillRect(x(at) - breadth, y(most), breadth, Math.max(1, y(least) - y(most)));
  }
  stroke(pen, measured.map(({ at, mean }) => [x(at), y(mean)]), "accent", 2);
  const limit = samples.map(({ at, deadline }) => [x(at), y(deadline)]);
  stroke(pen, [[left, limit[0][1]], ...limit], "ink", 1.5, [6, 4]);
  const { deadline } = samples.at(-1);
  write(pen, `${limitName}: ${ms(deadline)}`, left + 2, y(deadline) - 10, { ink: "ink", bold: true });
  caption("line: mean; bars: range");
}
