// The explorer's map. Plotly only draws it: the mouse, touch and the keyboard all work through View.
"use strict";

const FONT = { family: "system-ui, sans-serif", color: "#1c2430" };
const MOST_ZOOM = 32;  // By then a few pixels fill the map.
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);

// With a viewBox, the print style can scale a plot to the paper.
async function plot(element, traces, layout, config) {
  await Plotly.react(element, traces, { font: FONT, ...layout }, config);
  const { width, height } = layout;
  element.style.setProperty("--shape", width / height);
  for (const svg of element.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
}

// What is in sight, and the place that is read out. Places are in the map's units, and points in
// the screen's pixels from the frame's upper left.
class View {
  constructor(extent, axes) {
    const [west, east, south, north] = extent;
    Object.assign(this, { low: [west, south], sides: [east - west, north - south], axes, cursor: null });
    this.reset();
  }

  reset() {
    this.zoom = 1;
    this.centre = this.low.map((x, k) => x + this.sides[k] / 2);
  }

  // The map leaves room in the window for its controls. The coasts reach half a map beyond it.
  fit(width, windowHeight) {
    const labels = this.axes ? 48 : 1, shape = this.sides[0] / this.sides[1], room = width - labels - 1;
    const tall = Math.round(clamp(room / shape, 200, Math.max(0.66 * windowHeight, 240)));
    const spare = Math.floor(Math.max(room - tall * (shape + Math.max(shape, 1)), 0) / 2);
    this.margin = { l: labels + spare, r: 1 + spare, t: 1, b: this.axes ? 24 : 1 };
    this.box = [room - 2 * spare, tall];
  }

  get unit() {
    return Math.max(...this.sides.map((side, k) => side / this.box[k])) / this.zoom;
  }

  get ranges() {
    return this.centre.map((x, k) => [-0.5, 0.5].map(side => x + side * this.box[k] * this.unit));
  }

  placeOf([x, y]) {
    const [[west], [, north]] = this.ranges;
    return [west + (x - this.margin.l) * this.unit, north - (y - this.margin.t) * this.unit];
  }

  pointOf([x, y]) {
    const [[west], [, north]] = this.ranges;
    return [this.margin.l + (x - west) / this.unit, this.margin.t + (north - y) / this.unit];
  }

  shows(place) {
    return this.ranges.every(([low, high], k) => place[k] >= low && place[k] <= high);
  }

  // As near as leaves the frame filled.
  centreOn(place) {
    this.centre = place.map((x, k) => {
      const half = Math.min(this.box[k] * this.unit, this.sides[k]) / 2;
      return clamp(x, this.low[k] + half, this.low[k] + this.sides[k] - half);
    });
  }

  // The place `about` stays where it is on the screen.
  magnify(factor, about = this.centre) {
    const before = this.zoom;
    this.zoom = clamp(before * factor, 1, MOST_ZOOM);
    this.centreOn(about.map((x, k) => x + (this.centre[k] - x) * before / this.zoom));
  }

  step(right, up) {
    const from = this.cursor ?? this.centre;
    this.cursor = [right, up].map((pixels, k) =>
      clamp(from[k] + pixels * this.unit, this.low[k], this.low[k] + this.sides[k]));
    this.centreOn(this.cursor);
  }

  // `changed` follows every move. `picked` is given how many pixels from the cursor a site may lie.
  listen(frame, changed, picked) {
    const MOUSE = 8, FINGER = 20, SLIP = 6, held = new Map();
    let travelled = 0, lastType;
    const point = event => {
      const { left, top } = frame.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    const grip = () => {
      const [a, b = a] = held.values();
      return [a.map((x, k) => (x + b[k]) / 2), Math.hypot(a[0] - b[0], a[1] - b[1]) || 1];
    };
    const aim = event => {
      this.cursor = this.placeOf(point(event));
      this.reach = event.pointerType === "mouse" ? MOUSE : FINGER;
    };
    const on = (type, act) => frame.addEventListener(type, event => {
      if (act(event) !== false) changed();
    }, { passive: false });

    on("pointerdown", event => {
      if (event.button) return false;
      travelled = held.size ? Infinity : 0;
      lastType = event.pointerType;
      held.set(event.pointerId, point(event));
      frame.setPointerCapture(event.pointerId);
    });
    on("pointermove", event => {
      if (!held.has(event.pointerId)) return event.pointerType !== "touch" && aim(event);
      const [from, apart] = grip(), taken = this.placeOf(from);
      held.set(event.pointerId, point(event));
      const [to, now] = grip();
      travelled += Math.hypot(to[0] - from[0], to[1] - from[1]);
      this.magnify(now / apart);
      this.centreOn(this.placeOf(to).map((x, k) => this.centre[k] + taken[k] - x));
    });
    on("pointerup", event => {
      if (!held.delete(event.pointerId) || travelled > SLIP) return;
      aim(event);
      picked(this.reach);
    });
    on("pointercancel", event => held.delete(event.pointerId));
    on("pointerleave", event => { if (event.pointerType === "mouse") this.cursor = null; });
    on("dblclick", event => lastType === "mouse" && this.magnify(2, this.placeOf(point(event))));
    on("wheel", event => {  // A plain wheel scrolls the page. A touchpad's pinch comes with Ctrl.
      if (!event.ctrlKey) return false;
      event.preventDefault();
      this.magnify(Math.exp(-clamp(event.deltaY, -30, 30) / 100), this.placeOf(point(event)));
    });
    on("keydown", event => {
      const stride = event.shiftKey ? 50 : 10;
      const zoom = factor => () => { this.magnify(factor); this.step(0, 0); };
      const act = {
        ArrowLeft: () => this.step(-stride, 0), ArrowRight: () => this.step(stride, 0),
        ArrowUp: () => this.step(0, stride), ArrowDown: () => this.step(0, -stride),
        "+": zoom(2), "=": zoom(2), "-": zoom(1 / 2), 0: () => this.reset(),
        Enter: () => { this.step(0, 0); picked(Infinity); },
        Escape: () => { this.cursor = null; },
      }[event.key];
      if (!act || event.ctrlKey || event.metaKey || event.altKey) return false;
      event.preventDefault();
      this.reach = MOUSE;
      act();
    });
  }
}

// The pixels that have values, by place.
class Pixels {
  constructor({ extent: [west, east, south, north], maps: { shape: [rows, columns], pixels } }) {
    const dx = (east - west) / columns, dy = (north - south) / rows;
    this.grid = { x0: west + dx / 2, dx, y0: south + dy / 2, dy };
    Object.assign(this, { columns, pixels });
  }

  place(p) {
    const { x0, dx, y0, dy } = this.grid, pixel = this.pixels[p];
    return [x0 + dx * (pixel % this.columns), y0 + dy * Math.floor(pixel / this.columns)];
  }

  at([x, y]) {
    const { x0, dx, y0, dy } = this.grid, column = Math.round((x - x0) / dx);
    const pixel = Math.round((y - y0) / dy) * this.columns + column, p = nearest(this.pixels, pixel);
    return column >= 0 && column < this.columns && this.pixels[p] === pixel ? p : null;
  }
}

function placeText({ x, y, geographic, height }, p) {
  const degrees = (values, sides) => toStep(Math.abs(values[p]), values.step) + sides[+(values[p] > 0)];
  const where = geographic ? `${degrees(y, ["°S", "°N"])} ${degrees(x, ["°W", "°E"])}`
    : `x ${toStep(x[p], x.step)}, y ${toStep(y[p], y.step)}`;
  return height ? `${where}, ${height.name} ${toStep(height.values[p], height.values.step)}${height.units}` : where;
}

// `shown` has the raster `z`, its `limits` and `layer`, the sites' `opacity`, and the chosen `site`.
function drawMap(element, data, view, grid, shown) {
  const { z, limits: [zmin, zmax], layer, opacity, site, visible } = shown, { margin, box, ranges } = view;
  const size = clamp(box[0] * view.zoom / 8 / Math.sqrt(data.x.length), 2.5, 9);
  const dots = (x, y, marker) => ({ x, y, mode: "markers", marker, visible });
  const axis = range => ({
    range, showgrid: false, zeroline: false, showticklabels: data.axes, ticks: "", exponentformat: "none",
    showline: true, mirror: true, linecolor: "#b9c1cc",
  });
  return plot(element, [
    { type: "heatmap", z, ...grid, zmin, zmax, zsmooth: "fast", colorscale: colourScale(layer), showscale: false },
    ...Object.values(data.outlines).map(({ x, y, width }) => (
      { x, y, mode: "lines", line: { color: "#737373", width: 1.5 * width } })),
    dots(data.x, data.y, { size, color: "white", line: { color: "black", width: size / 7 }, opacity }),
    dots([data.x[site]], [data.y[site]], { size: size + 7, color: "#00e0ff", line: { color: "black", width: 2 } }),
  ], {
    width: box[0] + margin.l + margin.r, height: box[1] + margin.t + margin.b, margin: { ...margin },
    showlegend: false, xaxis: axis(ranges[0]), yaxis: axis(ranges[1]),
  }, { staticPlot: true });
}
