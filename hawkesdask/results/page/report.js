// The page: a list of edges with its filters, beside the evidence for the chosen one.

const STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };
const N_HUBS = 10;
const search = document.getElementById("filter");

function hasSought(label) {
  return label.toLowerCase().includes(search.value.toLowerCase());
}

function browseNodes() {
  const labels = data.columns[0].values;
  const list = new List(labels.length, data.columns.map(fieldOf));
  const refilter = () => list.filter((row) => hasSought(labels[row]));
  search.addEventListener("input", refilter);
  refilter();
}

function delayUnit() {
  return timeUnit(extent(columns.get("delay").values)[1]);
}

function edgeFields(detail) {
  const effects = columns.get(data.effect);
  const fields = Object.entries({ source: data.sources, target: data.targets }).map(
    ([name, nodes]) => ({
      name,
      key: (row) => data.nodes.labels[nodes[row]],
      cell: (row) => detail.nodeLink(nodes[row]),
    }),
  );
  const style = (row) => (row < data.nFound ? signClass(effects.values[row]) : "");
  const cell = (row) => element("span", { class: style(row) }, number(effects.values[row]));
  fields.push({ ...fieldOf(effects), cell });
  if (data.curves) {
    const counts = (row) => curve(data.curves.correlogram, row);
    fields.push({ name: "correlogram", cell: (row) => thumbnail(counts(row), style(row)) });
  }
  if (columns.has("delay")) {
    const { values, meaning } = columns.get("delay");
    const unit = delayUnit();
    const key = (row) => values[row] * unit.scale;
    fields.push({ name: `delay (${unit.name})`, meaning, numeric: true, key });
  }
  if (columns.has("qvalue")) {
    const field = fieldOf(columns.get("qvalue"));
    fields.push({ ...field, cell: (row) => probability(field.key(row), 1) });
  }
  if (data.nFound < data.sources.length) fields.push(fieldOf(columns.get("flag")));
  if (data.nodes.region) {
    const key = (row) => `${regionOf(data.sources[row])} ${data.arrow} ${regionOf(data.targets[row])}`;
    fields.push({ name: "regions", key });
  }
  return fields;
}

// Each of these adds a control, and returns the test of a row that the control stands for.
function addMenu(id, anything, options, test) {
  const items = [["", anything], ...options].map(([value, text]) => new Option(text, value));
  const menu = element("select", { id, "aria-label": anything }, ...items);
  document.getElementById("filters").append(menu);
  return (row) => menu.value === "" || test(row, menu.value);
}

function addSignMenu() {
  const effects = columns.get(data.effect).values;
  const options = [
    ["1", data.signs[0]],
    ["-1", data.signs[1]],
  ];
  return addMenu("sign", "any sign", options, (row, sign) => effects[row] * Number(sign) > 0);
}

function addRegionMenu(end, word, nodes) {
  const { names, codes } = data.nodes.region;
  const present = [...new Set(Array.from(nodes, (node) => codes[node]))].sort((a, b) => a - b);
  const options = present.map((code) => [code, `${word} ${names[code] || "(none)"}`]);
  const test = (row, code) => codes[nodes[row]] === Number(code);
  return addMenu(`${end}-region`, `${word} any region`, options, test);
}

function addFlagMenu() {
  const flags = columns.get("flag").values;
  const named = Object.keys(data.flags).map((flag) => [flag, flag.replaceAll("_", " ")]);
  const options = [["(none)", "edges only"], ["(any)", "flagged only"], ...named];
  const test = (row, wanted) =>
    wanted === flags[row] || wanted === (flags[row] ? "(any)" : "(none)");
  return addMenu("flag", "edges and flagged", options, test);
}

function addDelayRange() {
  const delays = columns.get("delay").values;
  const unit = delayUnit();
  const [least, most] = ["min", "max"].map((end) => {
    const names = { id: `${end}-delay`, placeholder: end, "aria-label": `${end} delay` };
    return element("input", { type: "number", step: "any", ...names });
  });
  const control = element("span", {}, "delay ", least, " – ", most, ` ${unit.name}`);
  document.getElementById("filters").append(control);
  return (row) => {
    // Rounded as in the list, so that a delay shown as 2 passes a limit of 2.
    const delay = Number((delays[row] * unit.scale).toPrecision(3));
    const isLongEnough = least.value === "" || delay >= least.valueAsNumber;
    return isLongEnough && (most.value === "" || delay <= most.valueAsNumber);
  };
}

function addFilters() {
  const labels = data.nodes.labels;
  const hasLabel = (row) =>
    hasSought(labels[data.sources[row]]) || hasSought(labels[data.targets[row]]);
  const tests = [hasLabel, addSignMenu()];
  if (data.nodes.region) {
    tests.push(addRegionMenu("source", "from", data.sources));
    tests.push(addRegionMenu("target", "to", data.targets));
  }
  if (columns.has("flag")) tests.push(addFlagMenu());
  if (columns.has("delay")) tests.push(addDelayRange());
  return (row) => tests.every((test) => test(row));
}

function addHubs(detail, revealBrowser) {
  const { nTargets, nSources } = data.nodes;
  const hubs = range(nTargets.length).filter((node) => nTargets[node] > 0);
  hubs.sort((a, b) => nTargets[b] - nTargets[a]);
  const lines = hubs.slice(0, N_HUBS).map((node) => {
    const link = detail.nodeLink(node);
    link.addEventListener("click", revealBrowser);
    const cells = [
      link,
      regionOf(node),
      counted(nTargets[node], "target"),
      counted(nSources[node], "source"),
    ];
    return element("tr", {}, ...cells.map((content) => element("td", {}, content)));
  });
  const section = document.getElementById("hubs");
  section.append(element("table", {}, ...lines));
  section.hidden = !lines.length;
}

function browseEdges() {
  const revealBrowser = () =>
    document.getElementById("browser").scrollIntoView({ block: "nearest" });
  const detail = new Detail((row) => list.choose(row));
  const list = new List(data.sources.length, edgeFields(detail), {
    onChoose: (row) => detail.showEdge(row),
    rowClass: (row) => (row < data.nFound ? "" : "flagged"),
  });
  const passes = addFilters();
  const filters = document.getElementById("filters");
  filters.addEventListener("input", () => list.filter(passes));
  filters.addEventListener("change", (event) => {
    // A menu that kept the focus would take the arrow keys for itself.
    if (event.target.matches("select:hover")) event.target.blur();
    if (event.target.matches("select")) list.filter(passes);
  });
  search.addEventListener("keydown", (event) => {
    const node = event.key === "Enter" ? data.nodes.labels.indexOf(search.value) : -1;
    if (node >= 0) detail.showNode(node);
  });
  search.title = "Part of a label filters the list. A whole label and Enter shows that node.";
  for (const button of document.querySelectorAll("[data-flag]")) {
    button.addEventListener("click", () => {
      document.getElementById("flag").value = button.dataset.flag;
      list.filter(passes);
      revealBrowser();
    });
  }
  document.addEventListener("keydown", (event) => {
    const isSideways = event.key === "ArrowLeft" || event.key === "ArrowRight";
    const isTaken = event.target === search ? isSideways : event.target.matches("input, select");
    if (!STEPS[event.key] || isTaken || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    list.step(STEPS[event.key]);
    revealBrowser();
  });
  list.filter(passes);
  addHubs(detail, revealBrowser);
}

if (data.wiring) browseEdges();
else browseNodes();
