// The five parts, with each one's own counts.

import { byId, setText } from "./dom.js";
import { count, percent } from "./format.js";

const sender = ({ hops }) => [`${count(hops[1].sent_datagrams)} sent`, "datagrams"];

const receiver = (hop) => ({ hops }) => [
  `${count(hops[hop].repaired)} repaired`,
  `${count(hops[hop].lost)} lost`,
];

const link = ({ forward: { erased, received, overflowed } }) => [
  `${count(erased)} erased`,
  overflowed ? `${count(overflowed)} overflowed` : `${percent(erased, received)} of packets`,
];

const COUNTS = { source: sender, hop1: link, relay: receiver(1), hop2: link, destination: receiver(2) };

export function showPath({ parts }) {
  for (const [name, counts] of Object.entries(COUNTS)) {
    const [box, part] = [byId(name), parts[name]];
    const up = part.up && "role" in part;
    const [figure, detail] = up ? counts(part) : ["✕ down", "no answer"];
    box.classList.toggle("down", !up);
    setText(box.querySelector("strong"), figure);
    setText(box.querySelector("span"), detail);
  }
}
