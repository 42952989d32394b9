// The explorer's state, its controls, and its link in the address.
// Plotly reads markup in its labels, so users' text goes only into textContent.
"use strict";

(async () => {
  const $ = id => document.getElementById(id);
  const PLAY_MS = 160, SAMPLED_FRAMES = 16;
  const LINK_MS = 400;  // Browsers refuse an address that changes many times a second.
  const data = await unpackAll(JSON.parse($("explorer-data").textContent));
  const maps = new Maps(data.maps), pixels = new Pixels(data), sites = data.series;
  const view = new View(data.extent, data.axes), times = data.maps.labels;
  const labels = sites.ids.map((id, s) => (sites.names[s] ? `${sites.names[s]} · ${id}` : id));
  const search = searcher(labels), placeOfSite = s => [data.x[s], data.y[s]];
  const state = { layer: data.layers[0], frame: data.start, site: sites.first, row: null, playing: 0 };

  // The sites with a value at each frame, or nearer to it than to another.
  const frameOf = sites.clock.map(time => nearest(data.maps.clock, time));
  const reporting = Array.from({ length: maps.frames }, () => []);
  const visits = labels.map((_, site) => {
    let count = 0;
    for (let row = sites.starts[site]; row < sites.starts[site + 1]; row++) {
      if (Number.isNaN(sites.observed[row])) continue;
      reporting[frameOf[sites.time[row]]].push(site);
      count++;
    }
    return count;
  });

  // `make` runs again only when its key differs from the last.
  function onChange(make) {
    let last, made;
    return (...key) => {
      if (String(key) !== last) [last, made] = [String(key), make(...key)];
      return made;
    };
  }

  const picture = onChange((name, frame) => {
    const values = maps[name](frame), sorted = sortedOf(values), active = new Set(reporting[frame]);
    // A station that is silent is faint. A survey's tow belongs to its own time alone.
    const opacity = visits.map((count, s) => (active.has(s) ? 0.95 : count === 1 ? 0 : 0.25));
    return { values, z: maps.raster(values), ends: [sorted[0], sorted.at(-1)], opacity };
  });

  function colourLimits(values) {
    const { layer } = state, sample = all => [...all.filter((_, p) => p % 7 === 0)];
    if ($("rescale").checked) {
      const [[west, east], [south, north]] = view.ranges;
      return limitsOf(layer, values.filter((_, p) => {
        const [x, y] = pixels.place(p);
        return x >= west && x <= east && y >= south && y <= north;
      }));
    }
    // Steps of the golden ratio fall in all seasons, however long the record is.
    const frames = Array.from({ length: Math.min(SAMPLED_FRAMES, maps.frames) }, (_, k) =>
      maps.frames <= SAMPLED_FRAMES ? k : Math.floor((k * 0.618034 % 1) * maps.frames));
    return layer.limits ??= limitsOf(layer, frames.flatMap(f => sample(maps[layer.name](f))));
  }

  const showMap = onChange(() => {
    const { layer, frame, site } = state, shown = picture(layer.name, frame);
    const limits = colourLimits(shown.values), slight = x => layer.linked && x < shown.ends[1] * 1e-5;
    const [least, most] = shown.ends.map(x => (slight(x) ? "about 0" : ofLayer(layer, x ?? NaN)));
    drawLegend($("legend"), layer, limits, shown.ends);
    $("map-title").textContent = layer.title;
    $("map-span").textContent = `This map runs from ${least} to ${most}${layer.units}.`;
    $("when").textContent = heading(data, times[frame]);
    $("time").value = frame;
    $("time").setAttribute("aria-valuetext", $("when").textContent);
    if (document.activeElement !== $("date")) $("date").value = times[frame];
    if (frame !== state.typed) $("date-fault").textContent = "";
    for (const button of $("layers").children) button.setAttribute("aria-pressed", button.value === layer.name);
    // On the whole map, a finger must still scroll the page.
    $("map-frame").style.touchAction = view.zoom > 1 ? "none" : "pan-y";
    clearTimeout(state.linking);
    if (state.ready) state.linking = setTimeout(writeLink, LINK_MS);
    return drawMap($("map"), data, view, pixels.grid, { ...shown, limits, layer, site, visible: $("dots").checked });
  });

  const mark = () => timeMark(onAxis(data, times[state.frame]));
  const showMark = onChange(() => state.ready && Plotly.relayout("series", { shapes: mark() }));
  const showSeries = onChange(site => {
    Object.assign(state, { series: seriesOf(sites, site), row: null });
    $("series-title").textContent = `${labels[site]}: ${sites.title}`;
    $("series-value").textContent = "";
    return drawSeries($("series"), data, state.series, site, mark());
  });

  function siteAtCursor(reach) {
    const { opacity } = picture(state.layer.name, state.frame), [x, y] = view.cursor;
    let found = null, least = $("dots").checked || reach === Infinity ? reach * view.unit : 0;
    opacity.forEach((seen, s) => {
      const away = Math.hypot(data.x[s] - x, data.y[s] - y);
      if (seen && away < least) [found, least] = [s, away];
    });
    return found;
  }

  function showCursor() {
    const { layer, frame } = state, { cursor } = view, box = $("map-value");
    $("cursor").hidden = !(cursor && view.shows(cursor));
    if ($("cursor").hidden) return box.replaceChildren();
    const p = pixels.at(cursor), site = siteAtCursor(view.reach), [x, y] = view.pointOf(cursor);
    const value = p === null ? NaN : picture(layer.name, frame).values[p];
    box.textContent = [
      Number.isFinite(value) ? `${layer.button} ${ofLayer(layer, value)}${layer.units}` : "No value here",
      p !== null && placeText(data.places, p), site !== null && labels[site],
    ].filter(Boolean).join("\n");
    Object.assign($("cursor").style, { left: `${x}px`, top: `${y}px` });
    const GAP = 16, above = $("map-frame").getBoundingClientRect().top + y > box.offsetHeight + GAP;
    box.style.left = `${clamp(x - box.offsetWidth / 2, 0, $("map-frame").clientWidth - box.offsetWidth)}px`;
    box.style.top = `${above ? y - box.offsetHeight - GAP : y + GAP}px`;
  }

  function show() {
    const { layer, frame, site } = state, options = [$("rescale").checked, $("dots").checked];
    const drawn = [showMap(layer.name, frame, site, state.width, view.ranges, options), showSeries(site, state.width), showMark(frame)];
    showCursor();
    return Promise.all(drawn);
  }

  // However fast the controls move, only their last position is drawn.
  let pending = false;
  function change(to = {}) {
    Object.assign(state, to);
    if (pending) return;
    pending = true;
    requestAnimationFrame(() => { pending = false; show(); });
  }
  const step = frames => change({ frame: (state.frame + frames + maps.frames) % maps.frames });

  function listSites(query) {
    const found = search(query);
    $("site").replaceChildren(...found.map(({ label, site }) => new Option(label, site)));
    $("found").textContent = query.trim() && `${found.length.toLocaleString("en")} found`;
    return found[0]?.site;
  }

  function choose(site) {
    if (site === null || site === undefined) return;
    $("site").value = site;
    if ($("site").value === "") {
      listSites($("search").value = "");
      $("site").value = site;
    }
    change({ site });
  }

  function goToSite(site) {
    if (site === undefined) return;
    Object.assign(view, { cursor: placeOfSite(site), reach: 1 });
    view.centreOn(view.cursor);
    choose(site);
  }

  // A date is read as UTC, and a year or a month as its start.
  function moment(text) {
    if (!data.dated) return text.trim() ? Number(text) : NaN;
    const parts = /^(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?$/.exec(text.trim());
    const [year, month = 1, day = 1, ...clock] = parts?.slice(1).filter(Boolean).map(Number) ?? [];
    const found = new Date(Date.UTC(year, month - 1, day, ...clock));
    return found.getUTCMonth() === month - 1 ? found.getTime() : NaN;
  }
  const moments = times.map(moment);

  function typeDate() {
    const wanted = moment($("date").value), frame = Number.isNaN(wanted) ? state.frame : nearest(moments, wanted);
    $("date-fault").textContent = Number.isNaN(wanted) ? `Write it like ${times[frame]}.`
      : moments[frame] === wanted ? "" : "That is the nearest time with a map.";
    $("date").value = times[frame];
    change({ frame, typed: frame });
  }

  function writeLink() {
    history.replaceState(null, "", "#" + new URLSearchParams({
      layer: state.layer.name, time: times[state.frame], site: sites.ids[state.site],
      view: [view.zoom, ...view.centre].map(x => Number(x.toPrecision(7))).join("_"),
      fit: +$("rescale").checked, sites: +$("dots").checked,
    }));
  }

  // What a link lacks or has wrong stays as it is.
  function followLink() {
    const link = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    if (!link.layer) return;
    const [zoom, ...centre] = (link.view ?? "").split("_").map(Number), time = moment(link.time ?? "");
    if (centre.length === 2 && [zoom, ...centre].every(Number.isFinite)) {
      view.zoom = clamp(zoom, 1, MOST_ZOOM);
      view.centreOn(centre);
    }
    [$("rescale").checked, $("dots").checked] = [link.fit === "1", link.sites !== "0"];
    if (sites.ids.includes(link.site)) choose(sites.ids.indexOf(link.site));
    change({
      layer: data.layers.find(layer => layer.name === link.layer) ?? state.layer,
      frame: Number.isNaN(time) ? state.frame : nearest(moments, time),
    });
    $("explorer").scrollIntoView();
  }

  function readRow(row, andGo) {
    $("series-value").textContent = rowText(data, state.series, row);
    if (andGo) change({ row, frame: frameOf[state.series.time[row]] });
  }

  function keyOnSeries(event) {
    const rows = state.series.time.length, stride = event.shiftKey ? 30 : 1;
    const move = { ArrowLeft: -stride, ArrowRight: stride, Home: -rows, End: rows, Enter: 0 }[event.key];
    if (move === undefined || !rows || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const frames = state.series.time.map(t => frameOf[t]);
    const from = frames[state.row] === state.frame ? state.row : nearest(frames, state.frame);
    readRow(clamp(from + move, 0, rows - 1), true);
  }

  for (const layer of data.layers) {
    const button = document.createElement("button");
    Object.assign(button, { textContent: layer.button, value: layer.name, onclick: () => change({ layer }) });
    $("layers").append(button);
  }
  $("time").max = maps.frames - 1;
  $("time").oninput = () => change({ frame: Number($("time").value) });
  $("date").onchange = typeDate;
  $("date").onfocus = () => $("date").select();
  $("earlier").onclick = () => step(-1);
  $("later").onclick = () => step(1);
  $("play").onclick = () => {
    clearInterval(state.playing);
    state.playing = state.playing ? 0 : setInterval(() => pending || step(1), PLAY_MS);
    $("play").textContent = state.playing ? "Pause" : "Play";
  };
  const inSight = () => (view.cursor && view.shows(view.cursor) ? view.cursor : view.centre);
  $("zoom-in").onclick = () => change(view.magnify(2, inSight()));
  $("zoom-out").onclick = () => change(view.magnify(1 / 2, inSight()));
  $("zoom-reset").onclick = () => change(view.reset());
  $("rescale").onchange = $("dots").onchange = () => change();
  $("search").oninput = () => {
    const first = listSites($("search").value);
    if ($("search").value.trim()) goToSite(first); else choose(state.site);
  };
  $("site").onchange = () => goToSite(Number($("site").value));
  $("series").onkeydown = keyOnSeries;
  view.listen($("map-frame"), change, reach => choose(siteAtCursor(reach)));
  // A phone's height changes whenever its address bar slides away, so only the width counts.
  const resize = onChange(width => view.fit(state.width = width, innerHeight));
  const measure = () => resize(Math.max($("map-frame").clientWidth, 240));
  addEventListener("resize", () => matchMedia("print").matches || change(measure()));
  addEventListener("hashchange", followLink);

  $("explorer").hidden = false;
  measure();
  listSites("");
  choose(state.site);
  followLink();
  await show();
  $("series").on("plotly_hover", ({ points }) => readRow(points[0].pointIndex, false));
  $("series").on("plotly_click", ({ points }) => readRow(points[0].pointIndex, true));
  state.ready = true;
  $("explorer-status").remove();
})().catch(error => {
  document.getElementById("explorer-status").textContent =
    `The explorer failed in this browser (${error}). The folder maps, beside this file, has pictures.`;
  throw error;
});
