// The parts' faults and the nodes' warnings, in their own words.

import { byId, element } from "./dom.js";

const CURED_BY_EAGER = ["parity_fills_link", "worse_than_bare"];
const FLAG = /(--[a-z-]+)/;

let shown = "";

export function showAlerts({ alerts, terms }) {
  byId("cure").hidden = !(terms?.code && alerts.some(({ cause }) => CURED_BY_EAGER.includes(cause)));
  listAlerts(alerts);
}

export function listAlerts(alerts) {
  byId("alerts").hidden = !alerts.length;
  // Written only when they change, so that a screen reader does not repeat them.
  if (shown === JSON.stringify(alerts)) return;
  shown = JSON.stringify(alerts);
  byId("alerts").firstElementChild.replaceChildren(...alerts.map(({ cause, text }) => {
    const [kind, label] = cause === "fault" ? ["fault", "✕ Fault: "] : ["", "⚠ Warning: "];
    const words = `${text}.`.split(FLAG).map((piece, index) => (index % 2 ? element("code", "", piece) : piece));
    return element("li", kind, element("strong", "", label), ...words);
  }));
}
