// Tells how the picked unit was repaired.

import { byId, element, gauge } from "./dom.js";
import { count, ms, plural } from "./format.js";
import { isAdaptive, repairsOf } from "./repairs.js";

const PLACES = ["relay", "destination"];

export function showInspector(history, pick) {
  const parts = !pick
    ? [element("p", "", "Nothing has been repaired in the last few seconds.")]
    : (pick.terms.code ? describeSlot : describeRecord)(history, pick);
  byId("inspector").replaceChildren(...parts);
}

function describeSlot(history, slot) {
  const title = `Slot t = ${count(slot.number)}, with ${plural(slot.datagrams, "datagram")}`;
  const { code } = slot.terms;
  const [relaying, mark] = isAdaptive(code)
    ? ["The relay passes on whatever it has, and fits its parities to what it lost.", "the most that the code allows"]
    : ["The relay passes each row on in a later slot, as r1 and on.", "the code's delay profile"];
  const key = `A slot is cut into ${code.k} rows, s1 and on. ${relaying} + is XOR${code.factors ? ", and a number is a factor in GF(256)" : ""}. ` +
    `A bar is the slots that a repair took, and its mark is ${mark}.`;
  return [
    element("h3", "", title),
    element("p", "note", key),
    element("div", "hops", ...[0, 1].map((hop) => describeHop(history, slot, hop))),
  ];
}

function describeHop(history, slot, hop) {
  const repairs = repairsOf(history, slot, hop);
  const rebuilt = repairs.length ? `${plural(repairs.length, "row")} rebuilt` : "no row rebuilt";
  const summary = element("p", "", element("strong", "", `Hop ${hop + 1}: ${rebuilt}. `), fate(slot, hop));
  if (!repairs.length) return summary;
  const titles = ["Row", "From the parity", "Delay", "Profile", ""].map((title) => element("th", "", title));
  const rows = repairs.map((repair) => repairRow(slot, hop, repair));
  const table = element("table", "", element("tr", "", ...titles), ...rows);
  return element("div", "", summary, table, ...overruns(slot.terms.code, hop, repairs));
}

/** Why a row took longer than its profile, if one did. */
function overruns(code, hop, repairs) {
  const profile = hop === 0 ? code.hop1_delays : code.hop2_delays;
  const reasons = repairs.filter(({ row, delay }) => delay > profile[row]).map(({ row }) => {
    if (hop === 1 || isAdaptive(code) || code.relay[row].length === 1) {
      return "* Later than the profile: the loss was past the promise, or packets came late.";
    }
    const sum = code.relay[row].map(([, each]) => `s${each + 1}`).join(" + ");
    return `* The extended profile does not need s${row + 1} alone in time, only the sum ${sum}, ` +
      `which the relay passes on as r${row + 1}.`;
  });
  return [...new Set(reasons)].map((reason) => element("p", "note", reason));
}

function repairRow(slot, hop, { unit, row, parity, parityUnit, delay }) {
  const { code } = slot.terms;
  const [parities, profile, letter, parityLetter] = hop === 0
    ? [code.hop1, code.hop1_delays, "s", "p"]
    : [code.hop2, code.hop2_delays, isAdaptive(code) ? "s" : "r", "p′"];
  const name = (prefix, index, number) => {
    const offset = number - slot.number;
    return `${prefix}${index + 1}[t${offset > 0 ? "+" : ""}${offset || ""}]`;
  };
  // An adaptive relay's parities change with its losses, so they have no one formula.
  const terms = parities?.[parity].map(([lag, each]) => `${code.factors?.[parity][each] > 1 ? `${code.factors[parity][each]} ` : ""}${name(letter, each, parityUnit - lag)}`);
  const cells = [
    element("code", "", name(letter, row, unit.number)),
    element("code", "", name(parityLetter, parity, parityUnit) + (terms ? ` = ${terms.join(" + ")}` : "")),
    `${delay}${delay > profile[row] ? " *" : ""}`,
    String(profile[row]),
    gauge("div", delay / code.T, profile[row] / code.T),
  ];
  return element("tr", "", ...cells.map((cell) => element("td", "", cell)));
}

function describeRecord(history, record) {
  const lines = [0, 1].map((hop) => {
    const [event] = record.rebuilt[hop];
    const how = !event ? "no repair"
      : event.members ? `rebuilt from the parity of a group of ${plural(event.members.length, "record")}`
      : "sent again";
    return element("p", "", element("strong", "", `Hop ${hop + 1}: ${how}. `), fate(record, hop));
  });
  const key = "Eager mode has no slots and no delay profile. Each datagram leaves at once as a " +
    "record. One that is lost is sent again, or rebuilt from a parity that follows it.";
  return [
    element("h3", "", `Record ${count(record.number)}`),
    element("p", "note", key),
    element("div", "hops", ...lines),
  ];
}

function fate(unit, hop) {
  if (!unit.whole[hop]) return `Not whole at the ${PLACES[hop]} so far.`;
  return `Whole at the ${PLACES[hop]} ${ms(1000 * (unit.whole[hop] - unit.sent[0]))} after it was sent.`;
}
