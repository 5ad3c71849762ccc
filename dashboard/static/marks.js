// How each state is drawn. Each has a shape of its own, so that colour is never the only sign.

import { colour, freshCanvas, stroke } from "./dom.js";

export const BAR = 18;
const CROSS = [[[-3, -3], [3, 3]], [[-3, 3], [3, -3]]];
const TICK = [[[-3.5, 0], [-1, 3], [3.5, -3.5]]];
const ARROW = [[[-3.5, 0], [3, 0]], [[0, -3.5], [3.5, 0], [0, 3.5]]];
const BANG = [[[0, -6], [0, 2]], [[0, 4], [0, 6]]];

const LOOKS = {
  intact: { fill: "intact", height: BAR },
  empty: { fill: "paper", height: BAR },
  waiting: { fill: "line", height: 4 },
  erased: { fill: "erased-tint", height: BAR, sign: CROSS, ink: "erased", outlined: true },
  repaired: { fill: "repaired", height: BAR, sign: TICK, ink: "card" },
  resent: { fill: "accent", height: BAR, sign: ARROW, ink: "card" },
  lost: { fill: "lost", height: BAR + 6, sign: BANG, ink: "card" },
};

export const fillOf = (state) => LOOKS[state].fill;

/** `seams` are the places at which one unit ends and the next begins. */
export function paint(pen, state, left, right, y, seams = []) {
  const { fill, height, sign, ink, outlined } = LOOKS[state];
  const [width, top] = [Math.max(1, right - left), y - height / 2];
  pen.fillStyle = colour(fill);
  pen.fillRect(left, top, width, height);
  if (outlined) {
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: colour(ink), lineWidth: 1 });
    pen.strokeRect(left + 0.5, top + 0.5, width - 1, height - 1);
  }
  pen.fillStyle = colour(outlined ? ink : "card");
  for (const seam of seams) pen.fillRect(seam - 0.5, top, 1, height);
  const edges = [left, ...seams, right];
  for (const [index, end] of edges.slice(1).entries()) {
    if (!sign || end - edges[index] < 8) continue;
    const middle = (edges[index] + end) / 2;
    for (const line of sign) stroke(pen, line.map(([dx, dy]) => [middle + dx, y + dy]), ink, 1.8);
  }
}

export function drawLegend() {
  for (const canvas of document.querySelectorAll(".legend canvas")) {
    const { pen, width, height } = freshCanvas(canvas);
    paint(pen, canvas.dataset.state, 0, width, height / 2);
  }
}
