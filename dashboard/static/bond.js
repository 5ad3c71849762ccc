// Each path of a bonded hop as its sender sees it, and the plug with which to pull it out.

import { showMeasured } from "./conditions.js";
import { answer, byId, colour, freshCanvas, setText, stroke } from "./dom.js";
import { PATH_STATES, wholePercent } from "./format.js";
import { isBonded, isPulled, pathsOf, proxiesOf } from "./links.js";
import { HOPS } from "./meter.js";
import { order } from "./server.js";

const CHARTED = 30;
/** Samples that are further apart than this are not joined. */
const GAP = 1;
const SPREADING = {
  fixed: "Fixed mode uses one path at a time.",
  eager: "Each datagram takes the path that will bring it soonest.",
};

class PathRow {
  #row = byId("path-row").content.firstElementChild.cloneNode(true);
  #button = this.#row.querySelector("button");
  #pulled = false;
  /** Each {at, share, out}. */
  #samples = [];

  constructor(card, hop, number) {
    this.number = number;
    setText(this.#row.querySelector("h3"), `Path ${number}`);
    this.#button.onclick = () => order("plug", { hop, path: number, plugged: this.#pulled }).then(
      () => answer(card.querySelector(".answer"), ""),
      (refusal) => answer(card.querySelector(".answer"), `✕ Refused: ${refusal.message}.`, "bad"),
    );
    card.querySelector("ol").append(this.#row);
  }

  /** The state is the sender's own verdict, so it follows the plug by a moment. */
  show(now, path = {}, proxy) {
    const { name = "", state = "unknown", metered } = path;
    const share = state === "down" ? 0 : path.share; // what is sent into a dead path is no share of the stream
    this.#pulled = isPulled(proxy);
    this.#row.dataset.state = state;
    setText(this.#row.querySelector(".name"), metered ? `metered, ${name}` : name);
    setText(this.#row.querySelector(".state"), PATH_STATES[state] ?? state);
    setText(this.#row.querySelector(".share strong"), typeof share === "number" ? wholePercent(share) : "…");
    showMeasured(this.#row, path);
    const action = this.#pulled ? "Plug in" : "Pull out";
    setText(this.#button, action);
    this.#button.ariaLabel = `${action} path ${this.number}`;
    this.#button.classList.toggle("pulled", this.#pulled);
    this.#button.hidden = !proxy?.up;
    this.#samples = this.#samples.filter(({ at }) => at > now - CHARTED && at < now);
    this.#samples.push({ at: now, share: share ?? 0, out: state === "down" || state === "elsewhere" });
    this.#draw(now);
  }

  remove() {
    this.#row.remove();
  }

  #draw(now) {
    const { pen, width, height } = freshCanvas(this.#row.querySelector("canvas"));
    const x = (at) => Math.round(width * (1 - (now - at) / CHARTED));
    const y = (share) => height - 1 - share * (height - 3);
    for (const [index, { at, share, out }] of this.#samples.slice(1).entries()) {
      const before = this.#samples[index];
      if (at > before.at + GAP) continue;
      const [left, breadth] = [x(before.at), x(at) - x(before.at)];
      pen.fillStyle = colour("lost-tint");
      if (out) pen.fillRect(left, 0, breadth, height);
      pen.fillStyle = colour("intact");
      pen.fillRect(left, y(share), breadth, height);
      stroke(pen, [[left, y(before.share)], [left + breadth, y(share)]], out ? "lost" : "accent", 2);
    }
  }
}

const rows = { 1: [], 2: [] };

export function showBonds(tick) {
  for (const hop of HOPS) {
    const [card, paths, proxies] = [byId(`bond${hop}`), pathsOf(tick, hop), proxiesOf(tick, hop)];
    const count = isBonded(tick, hop) ? Math.max(proxies.length, ...paths.map(({ number }) => number)) : 0;
    card.hidden = !count;
    for (const words of document.querySelectorAll(`[data-bonded="${hop}"]`)) words.hidden = !count;
    // Rows outlive the ticks, so that a button keeps the focus.
    for (const row of rows[hop].splice(count)) row.remove();
    while (rows[hop].length < count) rows[hop].push(new PathRow(card, hop, rows[hop].length + 1));
    for (const row of rows[hop]) {
      row.show(tick.now, paths.find(({ number }) => number === row.number), proxies[row.number - 1]);
    }
    setText(card.querySelector(".note"), `${SPREADING[tick.terms?.mode] ?? ""} The plots show ${CHARTED} s of each one's share.`);
  }
  // Its promise is about one link's bursts. A stream that changes paths meets those of several.
  byId("mode-fixed").disabled = isBonded(tick, 1);
  const code = tick.terms?.code;
  const which = !code ? "a streaming code" : code.is_papers ? "the paper's code" : `the ${code.construction} code`;
  setText(byId("mode-fixed").querySelector("small"), isBonded(tick, 1) ? "for one path" : which);
  setText(byId("mode-eager").querySelector("small"), !code && tick.terms?.promised ? "with a promise" : "only a deadline");
  byId("paths-hint").hidden = !tick.is_demo || isBonded(tick, 1);
}
