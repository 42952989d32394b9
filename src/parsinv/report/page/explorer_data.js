// The explorer's numbers: it unpacks them, and rebuilds a map at any time.
// report/explorer/maps.py and series.py describe the arrays.
"use strict";

async function unpack({ step, packed }) {
  const text = atob(packed), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const n = bytes.length / 4, values = new Float64Array(n);
  for (let i = 0, level = 0; i < n; i++) {
    const code = bytes[i] + 256 * (bytes[n + i] + 256 * (bytes[2 * n + i] + 256 * bytes[3 * n + i]));
    if (code) level += code % 2 ? (code - 1) / 2 : -code / 2;
    values[i] = code ? level * step : NaN;
  }
  values.step = step;
  return values;
}

async function unpackAll(tree) {
  if (tree === null || typeof tree !== "object" || Array.isArray(tree)) return tree;
  if ("packed" in tree) return unpack(tree);
  for (const key of Object.keys(tree)) tree[key] = await unpackAll(tree[key]);
  return tree;
}

// Each method gives one value for each pixel that is shown.
class Maps {
  constructor(data) {
    this.data = data;
    this.count = data.pixels.length;
    this.frames = data.labels.length;
  }

  anomaly(frame) {
    return this.onMesh(frame, (at, a, b, c) => a * at(0) + b * at(1) + c * at(2), "field");
  }

  variance(frame) {
    const form = (at, a, b, c) =>
      a * a * at(0) + b * b * at(1) + c * c * at(2) + 2 * (b * c * at(3) + c * a * at(4) + a * b * at(5));
    const evened = (at, a, b, c) => (a * at(0) + b * at(1) + c * at(2))
      * (1 + 3 * form(at, 1 / 3, 1 / 3, 1 / 3) / (at(0) + at(1) + at(2) || 1)) / 2;
    const own = this.onMesh(frame, this.data.evened ? evened : form, "covariance");
    return this.add(own, this.data.rest.variance, frame);
  }

  sd(frame) {
    const logs = new Float64Array(this.count), { scale } = this.data.rest;
    if (scale) this.add(logs, scale, frame);
    return this.variance(frame).map((v, p) => Math.sqrt(Math.max(v, 0)) * Math.exp(logs[p]));
  }

  mean(frame) {
    return this.data.response ? this.respond("mean", frame) : this.linear(frame);
  }

  chance(frame) {
    return this.respond("chance", frame);
  }

  linear(frame) {
    return this.add(this.anomaly(frame), this.data.rest.mean, frame);
  }

  onMesh(frame, form, name) {
    const { face, slots, weights, [name]: table } = this.data, n = this.count;
    const values = new Float64Array(n);
    let first;
    const at = k => table[slots[first + k] * this.frames + frame];
    for (let p = 0; p < n; p++) {
      first = 6 * face[p];
      values[p] = form(at, weights[p], weights[n + p], 1 - weights[p] - weights[n + p]);
    }
    return values;
  }

  add(values, { images, shares }, frame) {
    for (let k = 0; k < shares.length / this.frames; k++) {
      const share = shares[k * this.frames + frame];
      for (let p = 0; p < this.count; p++) values[p] += share * images[k * this.count + p];
    }
    return values;
  }

  // From the link's scale, by a table of logarithms over the link's mean and sd.
  respond(name, frame) {
    const { means, sds, [name]: table } = this.data.response;
    const variance = this.add(this.variance(frame), this.data.rest.site, frame);
    const cell = (x, [low, high, count]) => {
      const at = (x - low) / (high - low) * (count - 1);
      const index = Math.min(Math.max(Math.floor(at), 0), count - 2);
      return [index, at - index];
    };
    return this.linear(frame).map((mean, p) => {
      const [i, u] = cell(mean, means), [j, v] = cell(Math.sqrt(Math.max(variance[p], 0)), sds);
      const along = k => (1 - u) * table[k * means[2] + i] + u * table[k * means[2] + i + 1];
      return Math.exp((1 - v) * along(j) + v * along(j + 1));
    });
  }

  // Rows from the south, with null where nothing is shown.
  raster(values) {
    const [height, width] = this.data.shape;
    const rows = Array.from({ length: height }, () => new Array(width).fill(null));
    this.data.pixels.forEach((pixel, p) => {
      if (Number.isFinite(values[p])) rows[Math.floor(pixel / width)][pixel % width] = values[p];
    });
    return rows;
  }
}

function seriesOf(data, site) {
  const part = name => Array.from(data[name].subarray(data.starts[site], data.starts[site + 1]));
  const mean = part("mean");
  return {
    time: part("time"), observed: part("observed"), withheld: part("withheld"), mean,
    lower: part("below").map((gap, i) => mean[i] - gap),
    upper: part("above").map((gap, i) => mean[i] + gap),
  };
}

function nearest(rising, x) {
  let low = 0, high = rising.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (rising[middle] <= x) low = middle; else high = middle;
  }
  return x - rising[low] <= rising[high] - x ? low : high;
}
