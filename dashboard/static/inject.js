// "Try to break it": injects a burst, and reports what the nodes and the probe saw of it.

import { burstOf, bursts } from "./bursts.js";
import { answer, byId, setText } from "./dom.js";
import { ms, plural, span } from "./format.js";
import { order } from "./server.js";

/** What a burst on a hop is held against. Without a promise, that is the deadline. */
const limitOf = ({ promised, deadline_ms }, hop) =>
  promised ? { name: "promise", length: promised[hop] } : { name: "deadline", length: deadline_ms };

export class Injector {
  #live;
  #forms = [byId("burst1"), byId("burst2")];
  #terms = null;
  #busy = false;

  constructor(live) {
    this.#live = live;
    this.#forms.forEach((form, hop) => {
      form.oninput = () => this.#label(hop);
      form.onsubmit = (event) => {
        event.preventDefault();
        if (this.#terms && !this.#busy) this.#inject(hop, form.size.valueAsNumber);
      };
    });
  }

  /** New terms put each slider at the longest burst that they promise to survive, or at half the deadline. */
  showTerms(terms, bonded) {
    this.#terms = terms;
    const invitation = bonded && !terms.code
      ? "Pull a path out, and see the picture go on. Or narrow each to 0.8, and see them add up. A burst takes all paths at once."
      : `Inject a burst, and see it repaired. Then slide past the ${limitOf(terms, 0).name}, or narrow a hop.`;
    if (!this.#busy) answer(byId("outcome"), invitation);
    this.#forms.forEach((form, hop) => {
      form.size.max = terms.longest;
      form.size.value = Math.floor(terms.promised?.[hop] ?? terms.deadline_ms / 2);
      this.#label(hop);
    });
  }

  #label(hop) {
    const [form, terms] = [this.#forms[hop], this.#terms];
    const limit = limitOf(terms, hop);
    const past = form.size.valueAsNumber > limit.length;
    const text = `${span(form.size.valueAsNumber, terms)}, ${past ? "past" : "inside"} the ${limit.name}`;
    setText(form.querySelector(".reading"), text);
    form.querySelector(".reading").classList.toggle("past", past);
    form.size.ariaValueText = text;
  }

  async #inject(hop, length) {
    const [live, terms, outcome] = [this.#live, this.#terms, byId("outcome")];
    this.#busy = true;
    answer(outcome, `Erasing ${span(length, terms)} on hop ${hop + 1}…`);
    try {
      const lostBefore = live.lost;
      const { began } = await order("burst", { hop: hop + 1, [terms.code ? "slots" : "ms"]: length });
      const injection = { hop, length, began };
      live.injections = [...live.injections.slice(-8), injection];
      await live.settled(began + (length * (terms.slot_ms ?? 1)) / 1000);
      answer(outcome, ...verdict(live, injection, terms, live.lost - lostBefore));
    } catch (refusal) {
      answer(outcome, `Not injected: ${refusal.message}.`, "bad");
    }
    this.#busy = false;
  }
}

function verdict({ history, tick }, injection, terms, lost) {
  const { hop } = injection;
  const burst = burstOf(injection, bursts(history, hop, tick.now));
  // Slots are told as the receiver saw them. Between two records, nobody sees an outage.
  const length = terms.code && burst ? burst.length : injection.length;
  const erased = `Hop ${hop + 1} erased ${span(length, terms)}${tick.links[hop + 1].proxies.length > 1 ? " on all paths" : ""}`;
  const limit = limitOf(terms, hop);
  const [covered, past] = [span(limit.length, terms), length > limit.length];
  if (lost > 0) {
    const why = !terms.promised ? `. What is not repaired within the deadline of ${covered} is gone.`
      : past ? `, and the promise covers ${covered}. Too few parities got through to rebuild it all in time.`
      : ", which is inside the promise. Something else took them: see the top of the page.";
    return [`✕ ${plural(lost, "datagram")} lost. ${erased}${why}`, "bad"];
  }
  if (!burst) return [`Nothing lost. ${erased}, but the page saw no packet go missing.`];
  const luck = past ? `. That is past the ${limit.name} of ${covered}, so it may not go as well next time` : "";
  return [`✓ Repaired, nothing lost. ${erased}${repairTime(burst, hop)}${luck}.`, "good"];
}

function repairTime({ units }, hop) {
  const waits = units.flatMap((unit) => unit.rebuilt[hop].map(({ at }) => at - unit.sent[hop]));
  const rebuilder = hop === 0 ? "relay" : "destination";
  return waits.length ? `, and the ${rebuilder} had each piece back within ${ms(1000 * Math.max(...waits))}` : "";
}
