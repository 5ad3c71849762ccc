// Plays the timeline and the pictures, or holds them still while a repair is inspected.

import { burstOf, bursts } from "./bursts.js";
import { byId, setText } from "./dom.js";
import { showInspector } from "./inspector.js";
import { drawLegend } from "./marks.js";
import { drawPictures } from "./pictures.js";
import { repaired } from "./repairs.js";
import { drawTimeline } from "./timeline.js";

/** The nodes share this machine's cores with the browser, so it draws no more than it must. */
const FRAME_MS = 28;

const NOTES = {
  fixed: "A ribbon joins repaired slots to the later packets whose parity rebuilt them. Hop 2 " +
    "carries rows of earlier slots, so its bursts touch slots to their left.",
  eager: "A ribbon joins repaired datagrams to the moment at which a parity or a retransmission came. " +
    "One that the relay repaired crosses hop 2 later, but keeps its column.",
  bonded: "A ribbon joins repaired datagrams to the moment at which a parity or a retransmission came, by any path. " +
    "One that was overtaken by its repair shows as erased too.",
  picked: "Each p marks a parity that rebuilt the ringed one, and c its retransmission. Click another repair, or use the arrow keys.",
  crowded: "There are too many datagrams to follow each one, so the timeline is mostly blank. The counts are complete.",
};

export class Player {
  #live;
  #frozen = null;
  #pick = null;
  #under = null;
  #nextFrame = 0;

  constructor(live) {
    this.#live = live;
    byId("pause").onclick = () => (this.#frozen ? this.#resume() : this.#pause());
    byId("earlier").onclick = () => this.#step(-1);
    byId("later").onclick = () => this.#step(1);
    byId("timeline").onclick = ({ offsetX, offsetY }) => this.#pause(this.#under?.(offsetX, offsetY));
    document.querySelector(".timeline").onkeydown = ({ key }) => {
      if (key === "ArrowLeft" || key === "ArrowRight") this.#step(key === "ArrowLeft" ? -1 : 1);
      if (key === "Escape") this.#resume();
    };
    addEventListener("resize", () => this.#frozen && this.#draw(this.#frozen));
    drawLegend();
    this.#play();
  }

  #play() {
    requestAnimationFrame(() => this.#play());
    if (this.#frozen || !this.#live.tick?.terms || performance.now() < this.#nextFrame) return;
    this.#nextFrame = performance.now() + FRAME_MS;
    drawPictures(this.#live);
    this.#draw(this.#live.scene());
  }

  #draw(scene) {
    this.#under = drawTimeline(byId("timeline"), scene, this.#pick);
    const usual = scene.bonded && !scene.terms.code ? "bonded" : scene.terms.mode;
    const note = this.#pick ? "picked" : this.#live.crowded ? "crowded" : usual;
    setText(byId("timeline-note"), NOTES[note]);
  }

  /** Picks the repair nearest to a place: by default the last injected burst, or else now. */
  #pause(place) {
    if (!this.#live.tick?.terms) return;
    const scene = (this.#frozen ??= this.#live.scene({ frozen: true }));
    const { time, hop } = place ?? lastInjection(scene) ?? { time: scene.now - this.#live.allowed - 0.25, hop: 0 };
    const distance = (unit) => Math.abs((unit.start + unit.end) / 2 - time);
    const candidates = [hop, 1 - hop].map((each) => repaired(scene, [each])).find((found) => found.length);
    this.#show(candidates?.sort((one, other) => distance(one) - distance(other))[0] ?? null);
  }

  #step(direction) {
    if (!this.#pick) return;
    const units = repaired(this.#frozen, [0, 1]);
    this.#show(units[units.indexOf(this.#pick) + direction] ?? this.#pick);
  }

  #resume() {
    this.#frozen = null;
    this.#show(null);
  }

  #show(pick) {
    this.#pick = pick;
    if (!pick && document.activeElement.matches("#earlier, #later")) byId("pause").focus();
    setText(byId("pause"), this.#frozen ? "Resume" : "Pause and inspect");
    byId("earlier").hidden = byId("later").hidden = !pick;
    byId("inspector").hidden = !this.#frozen;
    if (!this.#frozen) return;
    showInspector(this.#frozen.history, pick);
    this.#draw(this.#frozen);
  }
}

function lastInjection({ history, injections, now }) {
  const injection = injections.at(-1);
  const burst = injection && burstOf(injection, bursts(history, injection.hop, now));
  return burst && { time: burst.units[0].start, hop: injection.hop };
}
