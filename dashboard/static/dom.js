// Small helpers for the document and its canvases. Text only ever enters the page as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves unchanged text alone, so that a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** The headline, and the line that explains it. */
export function showNews(title, why, alarmed = false) {
  setText(byId("headline"), title);
  setText(byId("why"), why);
  document.querySelector("header").classList.toggle("alarmed", alarmed);
}

/** `tone` is "good", "bad" or nothing. */
export function answer(node, text, tone = "") {
  node.className = `answer ${tone}`;
  node.textContent = text;
}

/** A bar that is `share` full, with a mark at `limit` if that is given. */
export function gauge(tag, share, limit) {
  const percent = (part) => `${100 * Math.min(1, part)}%`;
  const bar = element(tag, "gauge", element("div", "fill"));
  bar.firstChild.style.width = percent(share);
  if (limit !== undefined) bar.appendChild(element("div", "limit")).style.left = percent(limit);
  return bar;
}

const style = getComputedStyle(document.documentElement);
const colours = {};
export const colour = (name) => (colours[name] ??= style.getPropertyValue(`--${name}`));

/** Clears a canvas, and gives a context that draws sharply in CSS pixels. */
export function freshCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) {
    Object.assign(canvas, { width: across, height: down });
  }
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}

const family = style.fontFamily;

export function write(pen, text, x, y, { ink = "muted", align = "left", size = 12, bold } = {}) {
  pen.font = `${bold ? 600 : 400} ${size}px ${family}`;
  Object.assign(pen, { fillStyle: colour(ink), textAlign: align, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

export function stroke(pen, points, ink, width = 1, dashes = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour(ink), lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}
