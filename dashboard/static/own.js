// "Send your own": a text or a file through both streams, and the count of one's own datagrams.

import { answer, byId, element, setText } from "./dom.js";
import { count, ms, plural } from "./format.js";
import { sendParcel } from "./server.js";

const SHOWN_BYTES = 4000;
const PICTURES = /^image\/(png|jpeg|gif|webp|bmp|avif)$/; // not SVG, which may hold scripts

const urls = [];

export function connectOwn() {
  const [panel, form] = [byId("own"), byId("parcel")];
  setText(byId("output-url"), new URL("output", location).href);
  form.onsubmit = (event) => {
    event.preventDefault();
    send(new File([form.text.value], "text.txt", { type: "text/plain" }));
  };
  byId("choose").onclick = () => form.file.click();
  form.file.onchange = () => {
    if (form.file.files.length) send(form.file.files[0]);
    form.file.value = "";
  };
  // Anywhere on the page: a file that just missed the panel would replace the page.
  document.ondragover = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    panel.classList.add("dropping");
  };
  document.ondragleave = () => panel.classList.remove("dropping");
  document.ondrop = (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    panel.classList.remove("dropping");
    panel.scrollIntoView({ block: "nearest" });
    send(event.dataTransfer.files[0]);
  };
}

export function showOwn({ own }) {
  byId("own-udp").hidden = !own.address;
  setText(byId("udp-address"), own.address ?? "");
  const { p50, max } = own.latency_ms;
  const latency = own.delivered ? `; p50 ${ms(p50)}, max ${ms(max)}` : "";
  const counts = `So far ${count(own.sent)} sent, ${count(own.delivered)} back, ${count(own.lost)} lost${latency}.`;
  setText(byId("own-counts"), own.sent ? counts : "");
}

async function send(file) {
  const buttons = byId("parcel").querySelectorAll("button");
  if (buttons[0].disabled) return;
  for (const button of buttons) button.disabled = true;
  answer(byId("own-answer"), `Sending ${plural(file.size, "byte")}…`);
  try {
    const outcome = await sendParcel(file);
    for (const url of urls.splice(0)) URL.revokeObjectURL(url);
    for (const name of ["unprotected", "protected"]) showCopy(name, outcome[name], outcome.piece, file);
    const { sent, delivered, latency_ms } = outcome.protected;
    const slowest = delivered ? ` Through Burstline the slowest took ${ms(latency_ms.max)}.` : "";
    answer(byId("own-answer"), `Sent ${plural(file.size, "byte")} in ${plural(sent, "datagram")}.${slowest}`);
  } catch (refusal) {
    answer(byId("own-answer"), `Not sent: ${refusal.message}.`, "bad");
  }
  for (const button of buttons) button.disabled = false;
}

function showCopy(name, { content, missing, sent }, piece, file) {
  const figure = byId(`own-${name}`);
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  const isPicture = PICTURES.test(file.type);
  const url = URL.createObjectURL(new Blob([bytes], { type: isPicture ? file.type : "application/octet-stream" }));
  urls.push(url);
  const score = figure.querySelector(".score");
  score.textContent = missing.length ? `${count(missing.length)} of ${count(sent)} lost` : "whole";
  score.classList.toggle("losing", missing.length > 0);
  Object.assign(figure.querySelector("a"), { href: url, download: `${name}-${file.name}`, hidden: false });
  const lost = new Set(missing);
  const view = isPicture ? picture(url) : file.type.startsWith("text/") ? text(bytes, piece, lost) : map(sent, lost);
  figure.querySelector(".copy").replaceChildren(view);
}

function picture(url) {
  const image = Object.assign(new Image(), { src: url, alt: "The picture as it came out" });
  image.onerror = () => image.replaceWith(element("p", "note", "This cannot be opened as a picture."));
  return image;
}

function text(bytes, piece, lost) {
  const shown = bytes.subarray(0, SHOWN_BYTES);
  const parts = runs(Math.ceil(shown.length / piece), lost).map(({ first, length, isLost }) => {
    const part = shown.subarray(first * piece, (first + length) * piece);
    return isLost ? element("mark", "", "×".repeat(part.length)) : new TextDecoder().decode(part);
  });
  return element("pre", "", ...parts, bytes.length > shown.length ? "…" : "");
}

/** A file that cannot be shown is drawn as a strip, with its holes. */
function map(pieces, lost) {
  return element("div", "strip", ...runs(pieces, lost).map(({ length, isLost }) => {
    const run = element(isLost ? "mark" : "span");
    run.style.flexGrow = length;
    return run;
  }));
}

function runs(pieces, lost) {
  const found = [];
  for (let number = 0; number < pieces; number++) {
    const isLost = lost.has(number);
    if (found.at(-1)?.isLost === isLost) found.at(-1).length++;
    else found.push({ first: number, length: 1, isLost });
  }
  return found;
}
