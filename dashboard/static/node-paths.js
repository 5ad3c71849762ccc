// A card for each path of each of a node's hops.

import { byId, setText } from "./dom.js";
import { bitrate, ms, PATH_STATES, share } from "./format.js";
import { Plot } from "./plot.js";

class PathCard {
  card = byId("path-card").content.firstElementChild.cloneNode(true);
  #plots = [[bitrate, 1e5], [ms, 5], [share, 0.02]]
    .map((scale, place) => new Plot(this.card.querySelectorAll(".plot")[place], ...scale));

  show(title, about, state, samples, pathIn) {
    this.card.dataset.state = state;
    setText(this.card.querySelector("h2"), title);
    setText(this.card.querySelector(".name"), about);
    setText(this.card.querySelector(".state"), PATH_STATES[state] ?? state);
    const line = (name, ink, key) => ({ name, ink, points: samples.values((each) => pathIn(each)?.[key]) });
    const sent = { name: "sent", ink: "accent", points: samples.rates((each) => pathIn(each)?.wire_bytes, 8) };
    const outages = samples.values((each) => ["down", "elsewhere"].includes(pathIn(each)?.state));
    const lines = [
      [sent, { ...line("link", "muted", "link_bitrate"), dashed: true, aside: true }],
      [line("round trip", "accent", "round_trip_ms"), line("queue", "erased", "queue_ms")],
      [line("loss", "erased", "loss")],
    ];
    this.#plots.forEach((plot, place) => plot.draw(samples.span, lines[place], outages));
  }
}

const cards = new Map();

/** A node measures only the way from itself, which is the stream's only on the `onward` hop. */
export function showPaths({ hops, connected, sessions, warnings }, samples, onward) {
  const stale = new Set(cards.keys());
  for (const [hop, { paths, protection }] of Object.entries(hops)) {
    const silent = warnings.some((each) => each.cause === "silent" && each.hop === Number(hop));
    const isDown = silent || (!connected && Number(hop) === onward);
    const only = { number: 1, state: isDown ? "down" : sessions ? "up" : "unknown" };
    for (const { number, name, state, metered, trouble } of paths.length ? paths : [only]) {
      const title = `Hop ${hop}${paths.length ? `, path ${number}` : ""}`;
      const way = Number(hop) === onward ? `protection: ${protection}` : "measured on the way back";
      if (!stale.delete(title)) cards.set(title, new PathCard());
      const { card } = cards.get(title);
      if (!card.isConnected) byId("paths").append(card);
      const about = [name, metered && "metered", trouble ?? way].filter(Boolean).join("; ");
      cards.get(title).show(title, about, state, samples, (each) => each.hops[hop]?.paths[number]);
    }
  }
  for (const title of stale) {
    cards.get(title).card.remove();
    cards.delete(title);
  }
}
