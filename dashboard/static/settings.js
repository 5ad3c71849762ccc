// The controls for the mode, the terms and the loss. They show what the processes report.

import { answer, byId, setText } from "./dom.js";
import { order } from "./server.js";

const MODES = ["fixed", "eager"];
const TITLES = { fixed: "The code and its promise", eager: "The deadline" };
const MODE_NOTES = {
  fixed: "In fixed mode, the relay holds every row back. Switch to eager, and watch the latency fall.",
  eager: "Eager holds nothing back. Only a datagram that was erased waits, for its repair.",
};
const WORST_NAMES = { promised: "The worst that is promised", otherwise: "Regular outages" };
const PRESETS = {
  worst: WORST_NAMES.promised,
  none: "No loss",
  "random:3": "3% of packets, at random",
  "gemodel:1,25": "Bursty (Gilbert-Elliott)",
  "ms:200,2000": "Outages of 200 ms, 2 s apart",
  "": "Another model",
};
const ANSWER_MS = 15000;
const COUNTS_SLOTS = /^\s*(slots|worst[12]):/;

const lossForms = [byId("loss1"), byId("loss2")];
let shownLoss = [];
let inForce = null;

export function connectSettings() {
  byId("mode-fixed").onclick = () => switchTo({ mode: "fixed" });
  byId("mode-eager").onclick = byId("cure").onclick = () => switchTo({ mode: "eager", deadline_ms: inForce?.deadline_ms });
  byId("promising").onchange = showOutages;
  for (const each of MODES) {
    onSubmit(byId(`terms-${each}`), (form) => {
      const fields = [...new FormData(form)].map(([name, value]) => [name, name === "construction" ? value : Number(value)]);
      send("terms", { mode: each, ...Object.fromEntries(fields) }, "terms-answer", ({ flags }) => `✓ The source took ${flags}.`);
    });
  }
  for (const form of lossForms) {
    form.preset.append(...Object.entries(PRESETS).map(([spec, name]) => new Option(name, spec)));
    form.preset.onchange = () => (form.spec.value = form.preset.value);
    form.spec.oninput = () => showSpec(form, form.spec.value);
    onSubmit(form, () => changeLoss(Number(form.dataset.hop), form.spec.value));
  }
}

export function showTerms(terms) {
  inForce = terms;
  const { mode } = terms;
  for (const each of MODES) {
    byId(`mode-${each}`).ariaPressed = each === mode;
    byId(`terms-${each}`).hidden = each !== mode;
  }
  const [first, second] = terms.promised ?? ["", ""];
  const values = terms.code
    ? { b1: first, b2: second, T: terms.code.T, slot_ms: terms.slot_ms, scatter: terms.code.scatter, construction: terms.code.is_chosen ? terms.code.construction : "usual" }
    : { outage1_ms: first, outage2_ms: second, deadline_ms: terms.deadline_ms };
  for (const [name, value] of Object.entries(values)) byId(`terms-${mode}`).elements[name].value = value;
  byId("promising").checked = Boolean(terms.promised);
  showOutages();
  for (const form of lossForms) form.preset[0].text = WORST_NAMES[terms.promised ? "promised" : "otherwise"];
  setText(byId("terms-title"), TITLES[mode]);
  setText(byId("construction"), terms.code ? `The construction is ${terms.code.construction}: ${terms.code.origin}.` : "");
  answer(byId("loss-answer"), "");
  setText(byId("flags"), terms.flags);
  setText(byId("mode-note"), MODE_NOTES[mode]);
}

/** A disabled field is left out of the order, and an order without outages promises nothing. */
function showOutages() {
  const { outage1_ms, outage2_ms } = byId("terms-eager").elements;
  outage1_ms.disabled = outage2_ms.disabled = !byId("promising").checked;
}

function switchTo(fields) {
  const idle = fields.mode === "eager" && shownLoss.some((spec) => COUNTS_SLOTS.test(spec));
  const kept = fields.mode === "eager" && inForce?.code && shownLoss.includes("worst");
  const note = idle ? "The loss that you gave counts slots, so it erases nothing in eager mode."
    : kept ? "The hops go on losing as much: the same bursts, now timed in milliseconds." : "";
  send("terms", fields, "mode-answer", () => note);
}

/** A form is only written to when the proxy's loss changes, so that typing is not undone. */
export function showLoss({ links, following }) {
  const specs = lossForms.map((_, hop) => (following[hop] ? "worst" : (links[hop + 1].loss ?? "")));
  lossForms.forEach((form, hop) => specs[hop] !== shownLoss[hop] && showSpec(form, specs[hop]));
  shownLoss = specs;
  lossForms.forEach((form, hop) => (form.spec.placeholder = links[hop + 1].loss === null && links[hop + 1].proxies.length > 1 ? "each its own" : ""));
}

function showSpec(form, spec) {
  form.spec.value = spec;
  form.preset.value = Object.hasOwn(PRESETS, spec) ? spec : "";
}

function changeLoss(hop, spec) {
  const idle = inForce?.mode === "eager" && COUNTS_SLOTS.test(spec) ? " It counts slots, so it erases nothing in eager mode." : "";
  send("loss", { hop, spec }, "loss-answer", () => `✓ Hop ${hop} now has the loss ${spec}.${idle}`);
}

function onSubmit(form, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    action(form);
  };
}

const lapses = {};

/** An answer goes with the next order, or after a while, since it may then be untrue. */
async function send(control, fields, answerId, describe) {
  for (const earlier of Object.keys(lapses)) answer(byId(earlier), "");
  await order(control, fields).then(
    (reply) => answer(byId(answerId), describe(reply), "good"),
    (refusal) => answer(byId(answerId), `✕ Refused: ${refusal.message}.`, "bad"),
  );
  clearTimeout(lapses[answerId]);
  lapses[answerId] = setTimeout(() => answer(byId(answerId), ""), ANSWER_MS);
}
