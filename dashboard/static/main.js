// Hands each tick from the server to the panels.

import { showAdvice } from "./advice.js";
import { showAlerts } from "./alerts.js";
import { showBonds } from "./bond.js";
import { showConditions } from "./conditions.js";
import { showHeadline, showSilence } from "./headline.js";
import { showIncidents } from "./incidents.js";
import { Injector } from "./inject.js";
import { showLatency } from "./latency.js";
import { isBonded } from "./links.js";
import { Live } from "./live.js";
import { showOverhead } from "./overhead.js";
import { connectOwn, showOwn } from "./own.js";
import { showPath } from "./path.js";
import { showScores } from "./pictures.js";
import { Player } from "./player.js";
import { follow } from "./server.js";
import { connectSettings, showLoss, showTerms } from "./settings.js";
import { connectWidths, showWidths } from "./width.js";

const live = new Live();
const injector = new Injector(live);
new Player(live);
connectSettings();
connectWidths(live);
connectOwn();

function onTick(tick, follows) {
  if (tick.terms && tick.terms.flags !== live.tick?.terms?.flags) {
    showTerms(tick.terms);
    injector.showTerms(tick.terms, isBonded(tick, 1));
  }
  live.take(tick, follows);
  document.body.classList.remove("offline");
  showHeadline(live);
  showAlerts(tick);
  showPath(tick);
  showBonds(tick);
  showWidths(tick);
  showLoss(tick);
  showOwn(tick);
  showIncidents(tick);
  if (!tick.streams.protected) return;
  showScores(live);
  showLatency(live);
  showConditions(live);
  showAdvice(tick);
  showOverhead(live);
}

function onSilence() {
  document.body.classList.add("offline");
  showSilence();
}

follow(onTick, onSilence);
