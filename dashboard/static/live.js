// All that the page knows, and the moment that it shows.

import { History } from "./history.js";
import { isBonded, proxiesOf } from "./links.js";
import { HOPS, Meter } from "./meter.js";
import { Stream } from "./stream.js";

/** The page runs this many seconds behind, so that it moves smoothly between ticks. */
const LAG = 0.33;

export class Live {
  tick = null;
  /** Each {hop, length, began}: the bursts that were injected from this page. */
  injections = [];
  /** When the count of lost datagrams last rose. */
  lastLoss = -Infinity;
  #clockOffset = -Infinity;
  #waiters = [];

  /** A tick that does not follow the last leaves a hole, so all before it is dropped. */
  take(tick, follows) {
    if (!follows) {
      this.history = new History();
      this.meter = new Meter();
      this.streams = { protected: new Stream(), unprotected: new Stream() };
      this.#clockOffset = this.lastLoss = -Infinity;
    } else if (tick.streams.protected?.lost > this.lost) {
      this.lastLoss = tick.now;
    }
    this.tick = tick;
    this.#clockOffset = Math.max(this.#clockOffset, tick.now - performance.now() / 1000);
    this.history.take(tick);
    this.meter.take(tick);
    for (const [name, news] of Object.entries(tick.streams)) this.streams[name].take(news, tick);
    for (const wake of this.#waiters.splice(0)) wake();
  }

  get now() {
    return Math.min(performance.now() / 1000 + this.#clockOffset - LAG, this.tick.now);
  }

  get lost() {
    return this.tick.streams.protected?.lost ?? 0;
  }

  /** Whether the server is leaving events out, because there are too many. */
  get crowded() {
    return Object.values(this.tick.journals).some((journal) => journal.crowded);
  }

  /** The seconds that a datagram may take, the path's own delay included. */
  get allowed() {
    return (this.tick.terms.deadline_ms + this.tick.path_ms) / 1000;
  }

  /** Resolves once every datagram that was sent by this time is counted as delivered or lost. */
  async settled(time) {
    const nextTick = () => new Promise((wake) => this.#waiters.push(wake));
    while (this.tick.now < time || !this.streams.protected.score) await nextTick();
    const stream = this.streams.protected;
    const { sent } = stream.marks.find((mark) => mark.at >= time);
    while (stream === this.streams.protected && stream.score.due < sent) await nextTick();
  }

  /** What the timeline draws. A frozen scene is not touched by later ticks. */
  scene({ frozen = false } = {}) {
    const { now, history, injections, tick } = this;
    const byFirstPaths = HOPS.reduce((sum, hop) => sum + (proxiesOf(tick, hop)[0].delay_ms ?? 0), 0) / 1000;
    return {
      now,
      terms: tick.terms,
      bonded: HOPS.some((hop) => isBonded(tick, hop)),
      history: frozen ? history.copy() : history,
      unprotected: this.streams.unprotected.runsAt(now, byFirstPaths),
      injections: [...injections],
    };
  }
}
