// The frame of a chart whose right edge is now.

import { freshCanvas, stroke, write } from "./dom.js";

/** Points that are more seconds apart are not joined. */
const LONGEST_STEP = 3;

/** Draws the levels from 0 to `top`, and gives the pen and where a time and a value belong. */
export function timeChart(canvas, { now, seconds, top, label, left, right = 0 }) {
  const { pen, width, height } = freshCanvas(canvas);
  const [edge, floor] = [width - right, height - 18];
  const x = (at) => edge - ((now - at) / seconds) * (edge - left);
  const y = (value) => floor * (1 - value / top);
  const magnitude = 10 ** Math.floor(Math.log10(top / 2));
  const step = magnitude * [1, 2, 5, 10].find((factor) => top / (factor * magnitude) < 5);
  for (let level = 0; y(level) > 6; level += step) {
    stroke(pen, [[left, y(level)], [edge, y(level)]], "line");
    write(pen, label(level), left - 6, y(level), { align: "right", size: 11 });
  }
  write(pen, seconds > 60 ? `${seconds / 60} min ago` : `${seconds} s ago`, left, height - 6, { size: 11 });
  const caption = (text) => write(pen, text, edge, height - 6, { align: "right", size: 11 });
  return { pen, x, y, caption };
}

/** The runs of points that have a value at this key. What was not measured is left as a gap. */
export function stretches(points, key) {
  const found = [[]];
  for (const [index, point] of points.entries()) {
    if (!(point[key] >= 0) || point.at > points[index - 1]?.at + LONGEST_STEP) found.push([]);
    if (point[key] >= 0) found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}
