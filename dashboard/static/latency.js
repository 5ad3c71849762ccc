// The protected stream's latency: recent percentiles, and a chart against the deadline.

import { byId, colour, freshCanvas, setText, stroke, write } from "./dom.js";
import { count, ms } from "./format.js";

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
  draw(now, path_ms ? "deadline and path" : "deadline");
}

function draw(now, limitName) {
  const { pen, width, height } = freshCanvas(byId("latency"));
  const top = 1.2 * Math.max(...samples.flatMap(({ deadline, most = 0 }) => [deadline, most]));
  const [left, floor] = [58, height - 18];
  const x = (at) => width - ((now - at) / CHARTED) * (width - left);
  const y = (latency) => floor * (1 - latency / top);

  const magnitude = 10 ** Math.floor(Math.log10(top / 2));
  const step = magnitude * [1, 2, 5, 10].find((factor) => top / (factor * magnitude) < 5);
  for (let level = 0; y(level) > 6; level += step) {
    stroke(pen, [[left, y(level)], [width, y(level)]], "line");
    write(pen, ms(level), left - 6, y(level), { align: "right", size: 11 });
  }
  const measured = samples.filter(({ mean, most }) => mean >= 0 && most >= 0);
  pen.fillStyle = colour("intact");
  for (const { at, least, most } of measured) {
    const breadth = Math.max(1, (width - left) / CHARTED / 8 - 1);
    pen.fillRect(x(at) - breadth, y(most), breadth, Math.max(1, y(least) - y(most)));
  }
  stroke(pen, measured.map(({ at, mean }) => [x(at), y(mean)]), "accent", 2);
  const limit = samples.map(({ at, deadline }) => [x(at), y(deadline)]);
  stroke(pen, [[left, limit[0][1]], ...limit], "ink", 1.5, [6, 4]);
  const { deadline } = samples.at(-1);
  write(pen, `${limitName}: ${ms(deadline)}`, left + 2, y(deadline) - 10, { ink: "ink", bold: true });
  write(pen, `${CHARTED} s ago`, left, height - 6, { size: 11 });
  write(pen, "line: mean; bars: range", width, height - 6, { align: "right", size: 11 });
}
