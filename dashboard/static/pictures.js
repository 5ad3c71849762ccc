// Draws the test picture from each stream's datagrams. What never came stays dark.

import { byId, setText } from "./dom.js";
import { percent } from "./format.js";

const HOLE = pixel("#17222e");
const PLAYOUT_MARGIN = 0.05;
const RECENT = 5;
const CALM_STEP = 1.5;
const prefersCalm = matchMedia("(prefers-reduced-motion: reduce)");

let shownFrame = null;

export function showScores({ streams, tick: { picture } }) {
  for (const [name, stream] of Object.entries(streams)) {
    const { lost, late, due, lagging } = stream.recently(RECENT);
    const figure = byId(name);
    const score = figure.querySelector(".score");
    const missed = lagging ? `${percent(Math.min(due, lost + late), due)} ${lost > 0 ? "missed" : "late"}` : lost > 0 && `${percent(lost, due)} lost`;
    setText(score, missed || "none lost");
    score.classList.toggle("losing", Boolean(missed));
    figure.querySelector("canvas").hidden = !picture;
    figure.querySelector(".note").hidden = Boolean(picture);
  }
}

/** Both show the same frame: the newest for all of whose pieces the deadline has passed. */
export function drawPictures(live) {
  const { picture } = live.tick;
  if (!picture) return;
  const now = prefersCalm.matches ? live.now - (live.now % CALM_STEP) : live.now;
  const sent = live.streams.protected.sentBy(now - live.allowed - PLAYOUT_MARGIN);
  const frameBytes = (picture.width * picture.height) / 2;
  const frame = Math.floor((sent * picture.piece) / frameBytes) - picture.together;
  if (frame === shownFrame) return;
  shownFrame = frame;
  for (const [name, stream] of Object.entries(live.streams)) {
    if (bandStart(picture, frame, 0) >= stream.knownFrom * picture.piece) {
      draw(byId(name).querySelector("canvas"), picture, stream.contents, frame);
    }
  }
}

/** Where in the stream the band that is sent in this place begins. See dashboard/picture.py. */
function bandStart({ width, height, together, bands }, frame, place) {
  const turn = frame % together;
  return ((frame - turn) * bands.length + place * together + turn) * ((width * height) / 2 / bands.length);
}

function draw(canvas, picture, contents, frame) {
  const { width, height, piece, bands, palette } = picture;
  const image = new ImageData(width, height);
  const inks = palette.map(pixel);
  const bandPixels = (width * height) / bands.length;
  for (const [place, band] of bands.entries()) {
    const pixels = new Uint32Array(image.data.buffer, 4 * band * bandPixels, bandPixels).fill(HOLE);
    const start = bandStart(picture, frame, place);
    for (let number = Math.floor(start / piece); number * piece < start + bandPixels / 2; number++) {
      const [content = [], offset] = [contents.get(number), number * piece - start];
      for (let index = Math.max(0, -offset); index < content.length && offset + index < bandPixels / 2; index++) {
        pixels[2 * (offset + index)] = inks[content[index] >> 4];
        pixels[2 * (offset + index) + 1] = inks[content[index] & 15];
      }
    }
  }
  if (canvas.width !== width) Object.assign(canvas, { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function pixel(hex) {
  const channels = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.of(...channels, 255).buffer)[0];
}
