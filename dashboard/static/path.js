// The nodes and the hops between them, with each one's own counts.

import { byId, setText } from "./dom.js";
import { count, percent } from "./format.js";
import { countOn, isPulled, proxiesOf } from "./links.js";

const answers = (part) => part.up && "role" in part;

const sender = ({ parts: { source } }) => answers(source) && [`${count(source.hops[1].sent_datagrams)} sent`, "datagrams"];

/** A node that hears nothing cannot count its losses, but the page sees what does not arrive. */
const receiver = (name, hop) => (tick, { parts: { [name]: node }, streams } = tick) => answers(node) && [
  `${count(node.hops[hop].repaired)} repaired`,
  name === "destination" ? `${count(Math.max(node.hops[hop].lost, streams.protected?.lost ?? 0))} lost`
    : proxiesOf(tick, hop).every(isPulled) ? "hears nothing"
    : `${count(node.hops[hop].lost)} lost`,
];

const link = (hop) => (tick) => {
  const [erased, received, overflowed] = ["erased", "received", "overflowed"].map((key) => countOn(tick, hop, key));
  return proxiesOf(tick, hop).some(answers) && [
    `${count(erased)} erased`,
    overflowed ? `${count(overflowed)} overflowed` : `${percent(erased, received)} of packets`,
  ];
};

/** Each gives a figure and its detail, or nothing if the part is down. */
const COUNTS = { source: sender, hop1: link(1), relay: receiver("relay", 1), hop2: link(2), destination: receiver("destination", 2) };

export function showPath(tick) {
  for (const [name, countsIn] of Object.entries(COUNTS)) {
    const [box, counts] = [byId(name), countsIn(tick)];
    const [figure, detail] = counts || ["✕ down", "no answer"];
    box.classList.toggle("down", !counts);
    setText(box.querySelector("strong"), figure);
    setText(box.querySelector("span"), detail);
  }
}
