// Histograms and curves as SVG.

const MARGIN = { left: 46, right: 10, top: 8, bottom: 32 };
// Above this share of the highest count, the lowest leaves a small effect invisible on bars from 0.
const HIGH_FLOOR = 0.5;

function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step - 1e-9);
  return range(Math.floor(high / step + 1e-9) - first + 1).map((place) => (first + place) * step);
}

function scale([low, high], [from, to]) {
  return (value) => from + ((value - low) / (high - low)) * (to - from);
}

function boundsAround(middles) {
  if (middles.length === 1) return [middles[0] / 2, 1.5 * middles[0]];
  const between = middles.slice(1).map((middle, place) => (middle + middles[place]) / 2);
  return [2 * middles[0] - between[0], ...between, 2 * middles.at(-1) - between.at(-1)];
}

function barsPath(bounds, values, x, y, floor) {
  const tops = values.map((value, place) => {
    const top = y(Number.isFinite(value) ? value : floor);
    return `V${top.toFixed(1)}H${x(bounds[place + 1]).toFixed(1)}`;
  });
  return `M${x(bounds[0])},${y(floor)}${tops.join("")}V${y(floor)}Z`;
}

// A line through the middles of the bins, broken where a value is missing.
function curvePath(bounds, values, x, y) {
  const points = values.map((value, place) => {
    if (!Number.isFinite(value)) return "";
    const command = Number.isFinite(values[place - 1]) ? "L" : "M";
    const middle = (bounds[place] + bounds[place + 1]) / 2;
    return `${command}${x(middle).toFixed(1)},${y(value).toFixed(1)}`;
  });
  return points.join("");
}

function verticalRange(series, fromZero) {
  const [low, high] = extent(series.flatMap((each) => [each.values, each.lower, each.upper].flat()));
  if (series[0].lower && high > low) return [Math.min(1.08 * low, 0), Math.max(1.08 * high, 0)];
  if (!(high > 0)) return [0, 1];
  const raised = !fromZero && high > low && low > HIGH_FLOOR * high;
  const floor = raised ? low - 0.3 * (high - low) : 0;
  return [floor, high + 0.08 * (high - floor)];
}

function drawAxes(svg, box, x, y, spec) {
  for (const value of ticks(...box.ys, Math.max(3, (box.bottom - MARGIN.top) / 40))) {
    const level = y(value);
    svg.append(
      shape("line", { class: "grid", x1: MARGIN.left, x2: box.right, y1: level, y2: level }),
      shape("text", { x: MARGIN.left - 5, y: level + 4, "text-anchor": "end" }, number(value, 5)),
    );
  }
  const room = Math.max(5.5, (box.right - MARGIN.left) / 55);
  const named = spec.names?.map((name, place) => [place + 0.5, name]);
  const marks = named
    ? named.filter((_, place) => place % Math.ceil(named.length / room) === 0)
    : ticks(...box.xs, room).map((value) => [value, number(value, 5)]);
  for (const [value, text] of marks) {
    const place = { x: x(value), y: box.bottom + 15, "text-anchor": "middle" };
    svg.append(
      shape("path", { class: "axis", d: `M${x(value)},${box.bottom}v4` }),
      shape("text", place, text),
    );
  }
  const middle = { x: (MARGIN.left + box.right) / 2, y: box.bottom + 29, "text-anchor": "middle" };
  svg.append(
    shape("path", { class: "axis", d: `M${MARGIN.left},${box.bottom}H${box.right}` }),
    shape("text", middle, spec.xLabel),
  );
}

function addReadout(svg, box, x, spec) {
  const readout = shape("text", { class: "readout", x: box.right, y: 14, "text-anchor": "end" });
  svg.append(readout);
  svg.addEventListener("pointermove", (event) => {
    const across = event.clientX - svg.getBoundingClientRect().left;
    const place = spec.bounds.findIndex((bound) => x(bound) > across) - 1;
    readout.textContent = place >= 0 ? spec.describe(place) : "";
  });
  svg.addEventListener("pointerleave", () => (readout.textContent = ""));
}

// Fill `holder`, which must be on the page, with `series` of bars or curves over the bins `bounds`.
function drawChart(holder, spec) {
  const width = Math.max(holder.clientWidth, 160);
  const box = {
    right: width - MARGIN.right,
    bottom: spec.height - MARGIN.bottom,
    xs: [spec.bounds[0], spec.bounds.at(-1)],
    ys: verticalRange(spec.series, spec.fromZero),
  };
  const x = scale(box.xs, [MARGIN.left, box.right]);
  const y = scale(box.ys, [box.bottom, MARGIN.top]);
  const svg = shape("svg", { width, height: spec.height, role: "img", "aria-label": spec.xLabel });
  drawAxes(svg, box, x, y, spec);
  for (const { values, bars, style, lower, upper } of spec.series) {
    const floored = (value) => y(Math.max(value, box.ys[0]));
    const d = bars
      ? barsPath(spec.bounds, values, x, y, box.ys[0])
      : curvePath(spec.bounds, values, x, floored);
    svg.append(shape("path", { d, class: `${bars ? "bars" : "curve"} ${style}` }));
    for (const [place, low] of (lower ?? []).entries()) {
      if (!Number.isFinite(low)) continue;
      const middle = x((spec.bounds[place] + spec.bounds[place + 1]) / 2);
      const d = `M${middle},${y(low)}V${y(upper[place])}M${middle - 4},${y(values[place])}h8`;
      svg.append(shape("path", { d, class: "curve interval" }));
    }
  }
  if (box.xs[0] < 0 && box.xs[1] > 0) {
    svg.append(shape("path", { class: "zero", d: `M${x(0)},${MARGIN.top}V${box.bottom}` }));
  }
  addReadout(svg, box, x, spec);
  holder.replaceChildren(svg);
}

// A correlogram small enough for a row of the list.
function thumbnail(counts, style) {
  const size = { width: 92, height: 22 };
  const ys = verticalRange([{ values: counts }], false);
  const x = scale([0, counts.length], [0, size.width]);
  const d = barsPath(range(counts.length + 1), counts, x, scale(ys, [size.height, 0]), ys[0]);
  return shape("svg", size, shape("path", { d, class: `bars ${style}`, opacity: 0.7 }));
}
