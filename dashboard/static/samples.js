// A node's last minutes, a sample each second.

const LONGEST = 300;
const SHORTEST = 60;

export class Samples {
  #began = null;
  #samples = [];

  get newest() {
    return this.#samples.at(-1)?.at_ms ?? -1;
  }

  /** What a plot spans. It widens by minutes, as the node gets older. */
  get span() {
    const now = this.newest / 1000;
    return { now, seconds: Math.min(LONGEST, SHORTEST * Math.max(1, Math.ceil(now / SHORTEST))) };
  }

  /** A node that has restarted counts from zero, so all before is dropped. */
  take({ began, samples }) {
    if (began !== this.#began) this.#samples = [];
    this.#began = began;
    this.#samples = [...this.#samples, ...samples].slice(-LONGEST);
  }

  /** Each {at, value}. The value is NaN where it was not measured. */
  values(read) {
    return this.#samples.map((each) => ({ at: each.at_ms / 1000, value: read(each) ?? NaN }));
  }

  /** By how much a count rose in a second. One that a straggler lowered has not risen. */
  rates(read, scale = 1) {
    const counts = this.values(read);
    return counts.slice(1).map(({ at, value }, index) => ({
      at,
      value: (scale * Math.max(0, value - counts[index].value)) / (at - counts[index].at),
    }));
  }
}
