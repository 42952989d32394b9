// The explorer's colour scale, and how it writes numbers.
"use strict";

const TAIL = 0.002;  // The share of pixels beyond each end, so that a few cannot flatten the rest.

function toStep(x, step) {
  if (!Number.isFinite(x)) return "none";
  const digits = Math.min(Math.max(Math.round(-Math.log10(step)), 0), 20);
  return x.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

const toDigits = (x, digits) => Math.abs(x) >= 10 ** digits ? toStep(x, 1)
  : x && Math.abs(x) < 1e-6 ? x.toExponential(1)
  : x.toLocaleString("en", { maximumSignificantDigits: digits });

// A mean is written to its sd's precision. An sd, and anything under a link, is known by ratios.
const ofLayer = (layer, x) =>
  layer.linked ? toDigits(x, 3) : layer.name === "sd" ? toDigits(x, 2) : toStep(x, layer.step);

const sortedOf = values => Float64Array.from(values).filter(Number.isFinite).sort();

function limitsOf(layer, values) {
  const sorted = sortedOf(values);
  if (layer.share || !sorted.length) return [0, 1];
  const [low, high] = [TAIL, 1 - TAIL].map(p => sorted[Math.round(p * (sorted.length - 1))]);
  const most = Math.max(-low, high);
  return layer.centred ? [-most, most] : [layer.skewed && low < high / 10 ? 0 : low, high];
}

// Skewed amounts are coloured by their square root.
const colourScale = ({ colours, skewed }) =>
  colours.map((colour, k) => [(k / (colours.length - 1)) ** (skewed ? 2 : 1), colour]);

// A label at each end, marked if the map goes beyond it, and round numbers where they have room.
function drawLegend(bar, layer, [low, high], [least, most]) {
  const place = x => ((x - low) / (high - low || 1)) ** (layer.skewed ? 0.5 : 1);
  const ticks = [
    [0, (least < low ? "≤ " : "") + ofLayer(layer, low)],
    [1, (most > high ? "≥ " : "") + ofLayer(layer, high)],
  ];
  const room = (8 * Math.max(...ticks.map(([, text]) => text.length)) + 8) / bar.clientWidth;
  const unit = 10 ** Math.floor(Math.log10(high - low));
  const step = [1 / 5, 1 / 2, 1, 2, 5].map(k => k * unit).find(s => s / (high - low) > Math.max(room, 0.1));
  const round = layer.skewed
    ? [0.01, 0.1, 1].flatMap(k => [1, 2, 5].map(m => k * m * unit))
    : Array.from({ length: 11 }, (_, k) => (Math.ceil(low / step) + k) * step);
  for (const x of round.filter(x => x > low && x < high)) {
    if (ticks.every(([at], k) => Math.abs(at - place(x)) > room * (k < 2 ? 1.4 : 1))) {
      ticks.push([place(x), toDigits(x, 9)]);
    }
  }
  bar.style.backgroundImage = `linear-gradient(to right, ${layer.colours})`;
  bar.replaceChildren(...ticks.map(([at, text], k) => {
    const label = Object.assign(document.createElement("span"), { textContent: text });
    label.className = ["low", "high"][k] ?? "round";
    label.style.left = `${100 * at}%`;
    return label;
  }));
}
