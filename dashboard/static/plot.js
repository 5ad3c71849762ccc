// Lines over time, under a legend that gives each one's newest value.

import { stretches, timeChart } from "./chart.js";
import { colour, element, setText, stroke } from "./dom.js";

/** A line that is `aside` may run off the top, so that it does not flatten the others. */
const ASIDE_REACH = 3;

export class Plot {
  #legend = element("p", "figures");
  #canvas = Object.assign(element("canvas"), { role: "img" });

  /** `format` writes a value. The scale reaches `leastTop` at least. */
  constructor(box, format, leastTop) {
    Object.assign(this, { format, leastTop });
    box.append(this.#legend, this.#canvas);
  }

  /** Each line is {name, ink, points, dashed, aside}. Where `outages` has a value, all is shaded. */
  draw({ now, seconds }, lines, outages = []) {
    this.#describe(lines);
    const shown = (points) => points.filter(({ at }) => at >= now - seconds);
    const peak = (some) => Math.max(this.leastTop, ...some.flatMap(({ points }) => shown(points).map(({ value }) => value || 0)));
    const top = 1.15 * Math.min(peak(lines), ASIDE_REACH * peak(lines.filter(({ aside }) => !aside)));
    const { pen, x, y, caption } = timeChart(this.#canvas, { now, seconds, top, label: this.format, left: 66, right: 2 });
    pen.fillStyle = colour("lost-tint");
    for (const { at, value } of shown(outages)) {
      if (value) pen.fillRect(x(at - 1), 0, x(at) - x(at - 1) + 1, y(0));
    }
    for (const { ink, points, dashed } of [...lines].reverse()) {
      for (const stretch of stretches(shown(points), "value")) {
        stroke(pen, stretch.map(({ at, value }) => [x(at), y(value)]), ink, 2, dashed ? [5, 3] : []);
      }
    }
    caption("now");
  }

  #describe(lines) {
    const names = lines.map(({ name }) => name).join(", ");
    if (this.#canvas.ariaLabel !== `Over time: ${names}`) {
      this.#canvas.ariaLabel = `Over time: ${names}`;
      this.#legend.replaceChildren(...lines.map(({ name, ink, dashed }) => {
        const entry = element("span", dashed ? "key dashed" : "key", `${name} `, element("strong"));
        entry.dataset.line = name;
        entry.style.setProperty("--key", colour(ink));
        return entry;
      }));
    }
    for (const [place, { points }] of lines.entries()) {
      const newest = points.at(-1)?.value;
      setText(this.#legend.children[place].lastChild, newest >= 0 ? this.format(newest) : "–");
    }
  }
}
