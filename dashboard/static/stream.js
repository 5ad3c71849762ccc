// What came out at the far end of one stream: its datagrams, and the gaps between them.

const MEMORY = 12;
const OVERDUE = 0.1;
/** A share of late datagrams that is more than a moment's stall of this machine explains. */
const LAGGING = 0.1;

export class Stream {
  /** Each {number, sentAt, cameAt, latency, content}, in the order of arrival. Latency is in ms. */
  arrivals = [];
  /** By datagram number. */
  contents = new Map();
  /** Each {state, start, end}, by sending time. Only for a stream that keeps its order. */
  runs = [];
  /** Each {at, sent, due, lost, late}: the counts of datagrams at a tick. */
  marks = [];
  /** Of every datagram from this number up, the page has heard if it arrived. */
  knownFrom = Infinity;
  score = null;

  take(news, tick) {
    const complete = news.delivered - this.score?.delivered === news.arrivals.length;
    if (!complete) this.knownFrom = news.sent;
    for (const [index, arrival] of news.arrivals.entries()) {
      this.contents.set(arrival.number, arrival.content);
      this.#extendRuns(arrival, complete || index ? this.arrivals.at(-1) : null);
      this.arrivals.push(arrival);
    }
    this.score = news;
    this.marks.push({ at: tick.now, sent: news.sent, due: news.due, lost: news.lost, late: news.late });
    this.#forget(tick.now - MEMORY);
  }

  /** How many datagrams fell due in the last so many seconds, and how many were lost or late. */
  recently(seconds) {
    const last = this.marks.at(-1);
    const first = this.marks.find((mark) => mark.at >= last.at - seconds);
    const [due, lost, late] = ["due", "lost", "late"].map((key) => last[key] - first[key]);
    return { due, lost, late, lagging: late > LAGGING * Math.max(1, due) };
  }

  /** About how many datagrams had been sent at a time, or undefined if that is too long ago. */
  sentBy(time) {
    const next = this.marks.findIndex((mark) => mark.at > time);
    if (next < 1) return undefined;
    const [before, after] = this.marks.slice(next - 1);
    return before.sent + ((after.sent - before.sent) * (time - before.at)) / (after.at - before.at);
  }

  /** The runs, and the loss that is still going on if there is one. */
  runsAt(now, path) {
    const last = this.arrivals.at(-1);
    const end = now - path - OVERDUE;
    const silent = last && last.sentAt < end && this.sentBy(end) > last.number + 2;
    return silent ? [...this.runs, { state: "lost", start: last.sentAt, end }] : [...this.runs];
  }

  #extendRuns(arrival, previous) {
    if (!previous || arrival.number < previous.number) return;
    const step = (arrival.sentAt - previous.sentAt) / (arrival.number - previous.number);
    const [start, end] = [arrival.sentAt - step, arrival.sentAt];
    if (arrival.number > previous.number + 1) {
      this.runs.push({ state: "lost", start: previous.sentAt, end: start });
    } else if (this.runs.at(-1)?.end === previous.sentAt) {
      this.runs.push({ ...this.runs.pop(), end });
      return;
    }
    this.runs.push({ state: "intact", start, end });
  }

  #forget(before) {
    const old = this.arrivals.findIndex((arrival) => arrival.cameAt >= before);
    for (const { number } of this.arrivals.splice(0, old < 0 ? Infinity : old)) this.contents.delete(number);
    this.runs = this.runs.filter((run) => run.end >= before);
    this.marks = this.marks.filter((mark) => mark.at >= before);
  }
}
