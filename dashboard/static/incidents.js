// What has happened to the parts, the newest first.

import { byId, element } from "./dom.js";

const SHOWN = 4;

let shown = "";

export function showIncidents({ incidents }) {
  const latest = incidents.slice(-SHOWN).reverse();
  if (shown === JSON.stringify(latest)) return;
  shown = JSON.stringify(latest);
  byId("incidents").hidden = !latest.length;
  byId("incidents").querySelector("ol").replaceChildren(...latest.map(({ time, text }) => {
    const when = element("time", "", new Date(1000 * time).toLocaleTimeString());
    return element("li", "", when, ` ${text[0].toUpperCase()}${text.slice(1)}.`);
  }));
}
