// The explorer's series of one site, and the search for sites.
"use strict";

const onAxis = (data, label) => (data.dated ? label : Number(label));
const heading = (data, label) => (data.dated ? label : `t = ${label}`);

const timeMark = x =>
  [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#c98a00", width: 1.5 } }];

function drawSeries(element, data, one, site, shapes) {
  const BLUE = "#3b75af", RED = "#d1495b", PALE = "rgba(59,117,175,.28)", sites = data.series;
  const x = one.time.map(t => onAxis(data, sites.labels[t])), few = new Set(one.time).size < 3;
  const dots = (name, color, withheld) => ({
    x, y: one.observed.map((y, i) => (one.withheld[i] === withheld ? y : NaN)), name,
    mode: "markers", marker: { color, size: x.length > 100 ? 3.5 : 7 },
    showlegend: one.observed.some((y, i) => one.withheld[i] === withheld && !Number.isNaN(y)),
  });
  const gaps = { array: one.upper.map((y, i) => y - one.mean[i]), arrayminus: one.lower.map((y, i) => one.mean[i] - y) };
  // Bars, as a filled band would bridge the times without a fit.
  const bars = few || !sites.filled || one.mean.some(Number.isNaN);
  const band = bars
    ? [{ x, y: one.mean, mode: "markers", name: sites.band, marker: { color: PALE, symbol: "square", size: 4 },
         error_y: { ...gaps, color: PALE, width: 0, thickness: x.length > 100 ? 2 : 7 } }]
    : [{ x, y: one.lower, mode: "lines", line: { width: 0 }, showlegend: false },
       { x, y: one.upper, mode: "lines", line: { width: 0 }, fill: "tonexty", fillcolor: PALE, name: sites.band }];
  const mean = { x, y: one.mean, name: "mean", mode: bars ? "lines+markers" : "lines",
                 line: { color: BLUE, width: 1.3 }, marker: { size: few ? 9 : 3 } };
  const traces = [...band, mean, dots("observed", "black", 0), dots("withheld", RED, 1)];
  const touch = matchMedia("(pointer: coarse)").matches;
  return plot(element, traces.map(trace => ({ ...trace, hoverinfo: "none" })), {
    width: Math.max(element.clientWidth, 240), height: 300, margin: { l: 46, r: 8, t: 26, b: 30 },
    xaxis: { type: data.dated ? "date" : "linear", zeroline: false, automargin: true, exponentformat: "none" },
    yaxis: { zeroline: false, automargin: true }, shapes, uirevision: site + 1,
    legend: { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x", dragmode: touch ? false : "zoom",
  }, {
    // Plotly takes one tap for a double click, which would undo the zoom.
    displaylogo: false, doubleClick: touch ? false : "reset+autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
  });
}

function rowText(data, one, i) {
  const sites = data.series, show = name => toStep(one[name][i], sites.mean.step);
  return `${heading(data, sites.labels[one.time[i]])}: ${one.withheld[i] ? "withheld" : "observed"} ` +
    `${toStep(one.observed[i], sites.observed.step)}, mean ${show("mean")}, ` +
    `${sites.band} ${show("lower")} to ${show("upper")}${sites.units}`;
}

// The sites whose label has every word, in any case and without accents. Whole words come first, so
// that a state's two letters find its stations.
function searcher(labels) {
  const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const words = text => plain(text).split(/[\s,·]+/).filter(Boolean);
  const { compare } = new Intl.Collator("en", { numeric: true });
  const listed = labels.map((label, site) => ({ label, site, text: plain(label), own: words(label) }))
    .sort((a, b) => compare(a.label, b.label));
  return query => {
    const wanted = words(query), whole = ({ own }) => wanted.filter(word => own.includes(word)).length;
    return listed.filter(({ text }) => wanted.every(word => text.includes(word)))
      .sort((a, b) => whole(b) - whole(a));
  };
}
