// The timeline: a row for each stage, and time from left to right. A unit keeps to the column
// of the moment at which the source sent it.

import { burstOf, bursts } from "./bursts.js";
import { colour, freshCanvas, stroke, write } from "./dom.js";
import { ms, span } from "./format.js";
import { runs } from "./history.js";
import { BAR, fillOf, paint } from "./marks.js";
import { MENDED, repairsOf, wasResent } from "./repairs.js";

const SOURCE = 20;
const HOPS = [60, 140];
const RECEIVERS = [102, 182];
const UNPROTECTED = 226;
const AXIS = 252;
const LABELS = [
  [SOURCE, "Source", "sends"],
  [HOPS[0], "Hop 1", "erases"],
  [RECEIVERS[0], "Relay", "repairs"],
  [HOPS[1], "Hop 2", "erases"],
  [RECEIVERS[1], "Destination", "delivers"],
];

/** Draws a scene, close up around `pick` if there is one. Returns what lies under a point. */
export function drawTimeline(canvas, scene, pick) {
  const { pen, width } = freshCanvas(canvas);
  const gutter = width < 600 ? 88 : 112;
  const { speed, end } = frame(scene, pick, width - gutter);
  const x = (time) => width - (end - time) * speed;
  const start = end - (width - gutter) / speed;
  const units = scene.history.units.filter((unit) => unit.end > start - 0.3 && unit.start < end + 0.3);

  for (const [y, name, role] of [...LABELS, [UNPROTECTED, "Unprotected", scene.bonded ? "path 1 alone" : "same loss"]]) {
    write(pen, name, 0, y - 6, { ink: "ink", size: gutter < 100 ? 11.5 : 13, bold: true });
    write(pen, role, 0, y + 8, { size: 11 });
  }
  stroke(pen, [[0, UNPROTECTED - 22.5], [width, UNPROTECTED - 22.5]], "line");
  pen.save();
  pen.beginPath();
  pen.rect(gutter, 0, width, AXIS + 10);
  pen.clip();
  drawRows(pen, x, scene, units, !pick);
  drawInjections(pen, x, scene, units);
  if (pick) drawPick(pen, x, scene.history, pick);
  pen.restore();
  drawScale(pen, gutter, width, speed, pick ? "" : "now");
  return (left, top) => ({ time: end - (width - left) / speed, hop: top < RECEIVERS[0] + BAR ? 0 : 1 });
}

/** Pixels a second, and the time at the right edge. */
function frame({ now, terms }, pick, room) {
  const { slot_ms, code, deadline_ms } = pick?.terms ?? terms;
  const coding = (code ? code.T * slot_ms : deadline_ms) / 1000;
  if (!pick) return { speed: Math.max(100, 58 / coding), end: now };
  const speed = Math.min(room / 1.5, 220) / coding;
  return { speed, end: Math.min(now, pick.end + coding / 2 + room / speed / 2) };
}

function drawRows(pen, x, { history, now, unprotected }, units, withRibbons) {
  const drawRow = (y, found) => {
    for (const { state, start, end, units = [] } of found) {
      const roomy = units.length && x(units[0].end) - x(units[0].start) >= 10 && units[0].terms.code;
      const seams = roomy ? units.slice(1).map((unit) => x(unit.start)) : [];
      paint(pen, state, x(start) + Boolean(roomy) / 2, x(end) - Boolean(roomy) / 2, y, seams);
    }
  };
  drawRow(SOURCE, runs(units, (unit) => (unit.end > now ? null : unit.datagrams ? "intact" : "empty")));
  for (const hop of [0, 1]) {
    const received = runs(units, (unit) => history.atReceiver(unit, hop, now));
    for (const run of withRibbons ? received : []) if (MENDED.includes(run.state)) drawRibbon(pen, x, run, hop);
    drawRow(HOPS[hop], runs(units, (unit) => history.onHop(unit, hop, now)));
    drawRow(RECEIVERS[hop], received);
  }
  drawRow(UNPROTECTED, unprotected.filter((run) => run.start < now));
}

/** Joins a repaired run to the moments at which its parities or retransmissions came. */
function drawRibbon(pen, x, { state, start, end, units }, hop) {
  const times = units.map((unit) => unit.whole[hop]);
  const [first, last] = [x(Math.min(...times)) - 3, x(Math.max(...times))];
  const [top, bottom] = [HOPS[hop] + BAR / 2, RECEIVERS[hop] - BAR / 2];
  const bend = (top + bottom) / 2;
  pen.beginPath();
  pen.moveTo(first, top);
  pen.bezierCurveTo(first, bend, x(start), bend, x(start), bottom);
  pen.lineTo(x(end), bottom);
  pen.bezierCurveTo(x(end), bend, last, bend, last, top);
  Object.assign(pen, { fillStyle: colour(fillOf(state)), globalAlpha: 0.22 });
  pen.fill();
  pen.globalAlpha = 1;
}

function drawInjections(pen, x, { history, now, injections }, units) {
  for (const injection of injections.filter(({ began }) => began > units[0]?.start)) {
    const burst = burstOf(injection, bursts(history, injection.hop, now, units));
    if (!burst) continue;
    const label = `▾ your burst: ${span(injection.length, burst.terms)}`;
    write(pen, label, x(burst.units[0].start), HOPS[injection.hop] - 18, { ink: "erased", bold: true });
  }
}

function drawPick(pen, x, history, unit) {
  const middle = (each) => x((each.start + each.end) / 2);
  const ring = (each, y) => {
    const [left, right, half] = [x(each.start) - 1, x(each.end) + 1, BAR / 2 + 2];
    const corners = [[left, y - half], [right, y - half], [right, y + half], [left, y + half]];
    stroke(pen, [...corners, ...corners.slice(0, 2)], "ink", 2);
  };
  for (const y of [SOURCE, ...RECEIVERS]) ring(unit, y);
  for (const hop of [0, 1].filter((each) => unit.repaired[each])) {
    const resent = wasResent(unit, hop);
    const numbers = unit.terms.code ? repairsOf(history, unit, hop).map((each) => each.parityUnit) : [];
    const parities = [...new Set(numbers)].map((number) => history.sibling(unit, number)).filter((each) => each?.end);
    const [top, bottom] = [HOPS[hop] + BAR / 2, RECEIVERS[hop] - BAR / 2 - 2];
    for (const from of unit.terms.code ? parities.map(middle) : [x(unit.whole[hop])]) {
      pen.beginPath();
      pen.moveTo(from, top);
      pen.bezierCurveTo(from, bottom - 4, middle(unit), top + 4, middle(unit), bottom);
      Object.assign(pen, { strokeStyle: colour(fillOf(resent ? "resent" : "repaired")), lineWidth: 1.6 });
      pen.stroke();
      write(pen, resent ? "c" : "p", from, HOPS[hop] - 1, { ink: "ink", align: "center", bold: true });
    }
  }
  write(pen, unit.terms.code ? "t" : "", middle(unit), SOURCE, { ink: "ink", align: "center", bold: true });
}

function drawScale(pen, left, right, speed, edge) {
  const seconds = [1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.002].find((each) => each * speed < 130) ?? 0.001;
  const length = seconds * speed;
  stroke(pen, [[left + 1, AXIS - 4], [left + 1, AXIS], [left + length, AXIS], [left + length, AXIS - 4]], "muted");
  write(pen, ms(1000 * seconds), left + length + 6, AXIS - 1, { size: 11 });
  write(pen, edge, right, AXIS - 1, { size: 11, align: "right" });
}
