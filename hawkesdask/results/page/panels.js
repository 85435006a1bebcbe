// The evidence for one edge, and the sources and targets of one node.

const MOST_PARTNERS = 200;
const ZOOMS = [1, 2, 4];
const FEWEST_ZOOMED_BINS = 3;

function factList(facts) {
  const items = facts.map(([name, text, meaning]) =>
    element("div", { title: meaning ?? "" }, element("dt", {}, name), element("dd", {}, text)),
  );
  return element("dl", { class: "facts" }, ...items);
}

function factOf({ name, meaning, unit, values }, row) {
  const value = values[row];
  if (typeof value === "string") return [name, value, meaning];
  if (/^[pq]value$/.test(name)) return [name, probability(value, 2), meaning];
  if (unit !== "s" || Number.isNaN(value)) return [name, number(value), meaning];
  const { scale, name: shown } = timeUnit(value);
  return [name, `${number(value * scale)} ${shown}`, meaning];
}

class Detail {
  // `chooseRow` makes a row of the list the chosen one, and `controls` gives those that mark it.
  constructor(chooseRow, controls) {
    Object.assign(this, { chooseRow, controls });
    this.root = document.getElementById("detail");
    this.map = data.nodes.place ? new TissueMap(data.nodes.place) : null;
    this.zoom = 1;
    this.curveRows = new Map(Array.from(data.curves?.nodes ?? [], (node, row) => [node, row]));
    this.rowsByPair = new Map(
      Array.from(data.sources, (source, row) => [`${source} ${data.targets[row]}`, row]),
    );
    addEventListener("resize", () => this.redraw());
  }

  // Charts take their width from the page, so they are drawn once their holders are on it.
  show(build) {
    this.redraw = () => {
      this.pending = [];
      this.root.replaceChildren(...build().filter(Boolean));
      for (const draw of this.pending) draw();
    };
    this.redraw();
    this.root.scrollTop = 0;
  }

  holder(draw, attributes = {}) {
    const holder = element("div", { class: "chart", ...attributes });
    this.pending.push(() => draw(holder));
    return holder;
  }

  nodeLink(node, style = "") {
    const click = (event) => {
      event.stopPropagation();
      this.showNode(node);
    };
    const label = data.nodes.labels[node];
    return element(
      "button",
      { type: "button", class: `link ${style}`, title: label, click },
      label,
    );
  }

  showEdge(row, whyNone) {
    this.row = row;
    this.show(() => (row === null ? [element("p", {}, whyNone())] : this.edge(row)));
  }

  showNode(node) {
    this.row = null;
    this.show(() => this.node(node));
  }

  edge(row) {
    const source = data.sources[row];
    const target = data.targets[row];
    const effect = columns.get(data.effect).values[row];
    const arrow = ` ${data.arrow} `;
    const regions = data.nodes.region ? ` ${regionOf(source)}${arrow}${regionOf(target)}` : "";
    const ends = [this.nodeLink(source, "source"), arrow, this.nodeLink(target, "target")];
    const facts = data.columns
      .filter(({ name }) => name !== "flag")
      .map((each) => factOf(each, row));
    return [
      element("h2", {}, ...ends, " ", element("small", {}, regions)),
      this.verdict(row, effect),
      data.doubts[row] && element("p", { id: "doubt" }, `⚠ ${data.doubts[row]}`),
      this.controls(row),
      ...(data.course ? this.course(row) : []),
      ...(data.course && !data.curves ? [] : this.correlogram(row, effect)),
      this.panels({ source, target }, [{ source, target, effect }]),
      factList(facts),
    ];
  }

  verdict(row, effect) {
    const flag = columns.get("flag")?.values[row];
    if (flag && row >= data.nFound) {
      const name = element("strong", {}, `Not counted as an edge (${flag.replaceAll("_", " ")}): `);
      return element("p", { id: "verdict", class: "flagged" }, name, data.flags[flag]);
    }
    const sign = element("strong", { class: signClass(effect) }, data.signs[+(effect < 0)]);
    const facts = [data.effect, "delay", "qvalue"].filter((name) => columns.has(name));
    const texts = facts.map((name) => `, ${factOf(columns.get(name), row).slice(0, 2).join(" ")}`);
    const [lower, upper] = ["ci_lower", "ci_upper"].map((name) => columns.get(name)?.values[row]);
    if (lower <= upper) {
      const level = data.level ? `${number(100 * data.level)}% ` : "";
      texts[0] += ` (${level}interval ${number(lower)} to ${number(upper)})`;
    }
    return element("p", { id: "verdict" }, sign, ...texts);
  }

  correlogram(row, effect) {
    const curves = data.curves;
    const counts = curve(curves?.correlogram, row);
    const width = curves?.bin_width[row];
    if (!counts?.some(Number.isFinite) || !(width > 0)) {
      const why = curves
        ? "No lags were counted for this pair."
        : "The result holds no correlograms. Give the report the events to have them counted.";
      return [element("p", { class: "note" }, why)];
    }
    const reach = Math.max(FEWEST_ZOOMED_BINS, curves.bin.at(-1) / this.zoom);
    const first = counts.findIndex(Number.isFinite);
    const last = counts.findLastIndex(Number.isFinite);
    const isShown = (_, place) =>
      place >= first && place <= last && Math.abs(curves.bin[place]) <= reach;
    const bins = Array.from(curves.bin).filter(isShown);
    const unit = timeUnit(curves.bin.at(-1) * width);
    const lag = (bin) => bin * width * unit.scale;

    const series = [{ values: counts, bars: true, style: "observed", name: "observed" }];
    const background = curve(curves.correlogram_background, row);
    const extra = curve(curves.correlogram_effect, row);
    if (background && extra) {
      const values = background.map((value, place) => value + extra[place]);
      series.push({ values, style: `fitted ${signClass(effect)}`, name: "with the fitted effect" });
    }
    if (background)
      series.push({ values: background, style: "background", name: curves.background });
    for (const each of series) each.values = each.values.filter(isShown);

    const describe = (place) => {
      const seen = `${number(lag(bins[place]))} ${unit.name}: ${number(series[0].values[place], 6)}`;
      return background ? `${seen} seen, ${number(series.at(-1).values[place])} expected` : seen;
    };
    const spec = {
      bounds: [...bins, bins.at(-1) + 1].map((bin) => lag(bin - 0.5)),
      xLabel: `lag of the target after the source (${unit.name}); counts in bins of ${number(lag(1))} ${unit.name}`,
      height: 270,
      series,
      describe,
    };
    const keys = series.map(({ style, name }) => element("span", { class: `key ${style}` }, name));
    return [
      element("div", { class: "tools" }, ...keys, this.zoomControl()),
      this.holder((holder) => drawChart(holder, spec), { id: "correlogram" }),
    ];
  }

  course(row) {
    const { names } = data.course;
    const [weights, lower, upper, rates] = ["weight", "ci_lower", "ci_upper", "target_rate"].map(
      (name) => curve(data.course[name], row),
    );
    const along = { bounds: range(names.length + 1), names, xLabel: "condition", fromZero: true };
    const ofWeight = {
      ...along,
      height: 240,
      series: [{ values: weights, lower, upper, style: "fitted" }],
      describe: (at) =>
        `${names[at]}: ${number(weights[at])} (${number(lower[at])} to ${number(upper[at])})`,
    };
    const ofRate = {
      ...along,
      height: 120,
      series: [{ values: rates, bars: true, style: "target" }],
      describe: (at) => `${names[at]}: ${number(rates[at])} Hz`,
    };
    return [
      element("h3", {}, "Weight, with its interval"),
      this.holder((holder) => drawChart(holder, ofWeight), { id: "course" }),
      element("h3", {}, "Rate of the target (Hz)"),
      this.holder((holder) => drawChart(holder, ofRate)),
    ];
  }

  zoomControl() {
    const options = ZOOMS.map((zoom) => new Option(zoom > 1 ? `zoom ×${zoom}` : "all lags", zoom));
    const change = (event) => {
      this.zoom = Number(event.target.value);
      this.redraw();
    };
    const control = element("select", { id: "zoom", "aria-label": "Zoom", change }, ...options);
    control.value = this.zoom;
    return control;
  }

  // `ends` gives the nodes by the style that they are drawn in.
  panels(ends, links) {
    const known = Object.entries(ends).filter(([, node]) => this.curveRows.has(node));
    const panels = [];
    if (data.curves?.autocorrelogram) {
      panels.push(...known.map(([style, node]) => this.autocorrelogram(node, style, known.length)));
    }
    if (data.curves?.rate_course && known.length) panels.push(this.rates(known));
    if (data.curves && !known.length) {
      const why = "The page holds a node's own curves only if it has a listed edge.";
      panels.push(element("p", { class: "note wide" }, why));
    }
    if (this.map) {
      const title = element("h3", {}, `Position: ${this.map.names.join(", ")}`);
      const map = this.holder((holder) => this.map.draw(holder, links));
      panels.push(element("div", { class: known.length ? "map" : "wide" }, title, map));
    }
    return element(
      "div",
      { class: `panels ${this.map && known.length ? "mapped" : ""}` },
      ...panels,
    );
  }

  autocorrelogram(node, style, nShown) {
    const after = curve(data.curves.autocorrelogram, this.curveRows.get(node));
    const unit = timeUnit(data.curves.own_lag.at(-1));
    const lags = Array.from(data.curves.own_lag, (lag) => lag * unit.scale);
    const later = boundsAround(lags).map((bound) => Math.max(bound, 0));
    const values = [...[...after].reverse(), NaN, ...after];
    const middles = [...lags.map((lag) => -lag).reverse(), 0, ...lags];
    const spec = {
      bounds: [...later.map((bound) => -bound).reverse(), ...later],
      series: [{ values, bars: true, style }],
      xLabel: `lag (${unit.name})`,
      height: 125,
      fromZero: true,
      describe: (place) => `${number(middles[place])} ${unit.name}: ${number(values[place])} Hz`,
    };
    const title = nShown === 1 ? "Autocorrelogram (Hz)" : `${style} autocorr. (Hz)`;
    return element(
      "div",
      { class: `autocorrelogram ${nShown === 1 ? "wide" : ""}` },
      element("h3", { class: style }, title),
      this.holder((holder) => drawChart(holder, spec)),
    );
  }

  rates(ends) {
    const starts = Array.from(data.curves.period);
    const lastLength = starts.length > 1 ? starts.at(-1) - starts.at(-2) : 1;
    const series = ends.map(([style, node]) => ({
      values: curve(data.curves.rate_course, this.curveRows.get(node)),
      style,
    }));
    const rates = (place) => series.map(({ values }) => number(values[place])).join(" and ");
    const spec = {
      bounds: [...starts, starts.at(-1) + lastLength],
      xLabel: "time (s)",
      height: 120,
      fromZero: true,
      series,
      describe: (place) => `from ${number(starts[place], 4)} s: ${rates(place)} Hz`,
    };
    const title = element("h3", {}, "Rate over the recording (Hz)");
    const chart = this.holder((holder) => drawChart(holder, spec));
    return element("div", { id: "rates", class: "wide" }, title, chart);
  }

  node(node) {
    const nodes = data.nodes;
    const { sources, targets } = linksOf(node);
    const facts = [];
    if (nodes.rate) facts.push(["rate", `${number(nodes.rate[node])} Hz`]);
    if (nodes.presence)
      facts.push(["present", `${number(100 * nodes.presence[node])}% of the time`]);
    if (nodes.status) facts.push(["status", nodes.status.names[nodes.status.codes[node]]]);
    const lists = [
      this.partners("source", sources, nodes.nSources[node]),
      this.partners("target", targets, nodes.nTargets[node]),
    ];
    return [
      element("h2", {}, nodes.labels[node], " ", element("small", {}, regionOf(node))),
      factList(facts),
      this.panels({ observed: node }, [...sources, ...targets]),
      element("div", { class: "panels" }, ...lists),
    ];
  }

  partners(end, links, total) {
    const shown = links.slice(0, MOST_PARTNERS);
    const lines = shown.map((link) => {
      const row = this.rowsByPair.get(`${link.source} ${link.target}`);
      const click = () => this.chooseRow(row);
      const button = { type: "button", class: "link", title: "Show this edge", click };
      const value = number(link.effect);
      const effect = row === undefined ? value : element("button", button, value);
      return element(
        "tr",
        {},
        element("td", {}, this.nodeLink(link[end])),
        element("td", {}, regionOf(link[end])),
        element("td", { class: `number ${signClass(link.effect)}` }, effect),
      );
    });
    const part = shown.length < total ? `, of which ${shown.length} are on this page` : "";
    const title = element("h3", {}, counted(total, end), part);
    return element(
      "div",
      { id: `${end}s` },
      title,
      element("table", { class: "partners" }, ...lines),
      total ? null : element("p", { class: "note" }, "None was found. Weak ones can be missed."),
    );
  }
}

// The edges into a node and out of it, the largest first.
function linksOf(node) {
  const { counts, targets, effects } = data.wiring;
  const links = { sources: [], targets: [] };
  let place = 0;
  for (let source = 0; source < counts.length; source++) {
    for (const end = place + counts[source]; place < end; place++) {
      if (source !== node && targets[place] !== node) continue;
      const link = { source, target: targets[place], effect: effects[place] };
      links[source === node ? "targets" : "sources"].push(link);
    }
  }
  for (const list of Object.values(links)) {
    list.sort((a, b) => Math.abs(b.effect) - Math.abs(a.effect));
  }
  return links;
}
