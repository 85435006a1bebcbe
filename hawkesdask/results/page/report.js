// The page: a list of edges with its filters, beside the evidence for the chosen one.

const STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };
const N_HUBS = 10;
const search = document.getElementById("filter");
// Arrow keys step through the list if so much of it is in view: the second if it has the focus.
const IN_VIEW = 0.9;
const IN_VIEW_WITH_FOCUS = 0.5;

// The test of a label. A whole label means that node alone, and other text is a part of one.
function sought(labels) {
  const text = search.value;
  if (labels.includes(text) && text) return (label) => label === text;
  return (label) => label.toLowerCase().includes(text.toLowerCase());
}

function browseNodes() {
  const labels = data.columns[0].values;
  const list = new List(labels.length, data.columns.map(fieldOf));
  const refilter = () => {
    const isSought = sought(labels);
    list.filter((row) => isSought(labels[row]));
  };
  search.addEventListener("input", refilter);
  refilter();
}

function delayUnit() {
  return timeUnit(extent(columns.get("delay").values)[1]);
}

function edgeFields(detail, marks) {
  const effects = columns.get(data.effect);
  const fields = Object.entries({ source: data.sources, target: data.targets }).map(
    ([name, nodes]) => ({
      name,
      key: (row) => data.nodes.labels[nodes[row]],
      cell: (row) => detail.nodeLink(nodes[row]),
    }),
  );
  const style = (row) => (row < data.nFound ? signClass(effects.values[row]) : "");
  const cell = (row) => {
    const text = number(effects.values[row]) + (data.doubts[row] ? " ⚠" : "");
    return element("span", { class: style(row), title: data.doubts[row] ?? "" }, text);
  };
  fields.push({ ...fieldOf(effects), cell });
  const mark = (row) => marks.of(row).mark + (marks.of(row).note ? " ✎" : "");
  fields.push({ name: "mark", key: mark, cell: mark });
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
function addMenu(id, anything, options, test, atFirst = () => true) {
  const items = [["", anything], ...options].map(([value, text]) => new Option(text, value));
  const menu = element("select", { id, "aria-label": anything }, ...items);
  document.getElementById("filters").append(menu);
  return (row) => (menu.value === "" ? atFirst(row) : test(row, menu.value));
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
  const options = [["(all)", "edges and flagged"], ["(any)", "flagged only"], ...named];
  const test = (row, wanted) =>
    wanted === "(all)" || (row >= data.nFound && (wanted === "(any)" || wanted === flags[row]));
  return addMenu("flag", "edges only", options, test, (row) => row < data.nFound);
}

function addMarkMenu(marks) {
  const options = ["unmarked", ...Object.values(MARK_KEYS)].map((mark) => [mark, mark]);
  const test = (row, mark) => mark === (marks.of(row).mark || "unmarked");
  return addMenu("mark", "any mark", options, test);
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

// Returns a function that gives the test of a row, as the controls then stand.
function addFilters(marks) {
  const labels = data.nodes.labels;
  const tests = [addSignMenu()];
  if (data.nodes.region) {
    tests.push(addRegionMenu("source", "from", data.sources));
    tests.push(addRegionMenu("target", "to", data.targets));
  }
  if (columns.has("flag")) tests.push(addFlagMenu());
  if (columns.has("delay")) tests.push(addDelayRange());
  tests.push(addMarkMenu(marks));
  return () => {
    const isSought = sought(labels);
    return (row) =>
      (isSought(labels[data.sources[row]]) || isSought(labels[data.targets[row]])) &&
      tests.every((test) => test(row));
  };
}

function filterControls() {
  return [...document.querySelectorAll("#filters input, #filters select")];
}

function whyNone() {
  if (!filterControls().some((control) => control.value)) {
    return `No edges were found.${data.sources.length ? " Choose “flagged only” for the pairs set aside." : ""}`;
  }
  const isNode = data.nodes.labels.includes(search.value);
  return `No edge passes these filters.${isNode ? " Press Enter for that node itself." : ""}`;
}

// The address holds the filters, the order and the chosen edge, so a reload or a link keeps them.
function writeAddress(list) {
  const settings = new URLSearchParams(list.chosen === null ? {} : pairSettings(list.chosen));
  for (const { id, value } of filterControls()) if (value) settings.set(id, value);
  if (list.sorted) settings.set(list.direction > 0 ? "ascending" : "descending", list.sorted.name);
  try {
    history.replaceState(null, "", `#${settings}`);
  } catch {
    // Browsers limit how often an address may change. The next change writes it whole.
  }
}

function followAddress(list, detail, refilter) {
  const settings = new URLSearchParams(location.hash.slice(1));
  for (const control of filterControls()) {
    control.value = settings.get(control.id) ?? "";
    if (control.selectedIndex < 0) control.value = "";
  }
  const ends = ["source", "target"].map((end) => data.nodes.labels.indexOf(settings.get(end)));
  const row = detail.rowsByPair.get(ends.join(" "));
  const flag = document.getElementById("flag");
  if (row >= data.nFound && !flag.value) flag.value = "(all)";
  refilter();
  for (const [word, direction] of Object.entries({ ascending: 1, descending: -1 })) {
    const field = list.fields.find(({ name, key }) => key && name === settings.get(word));
    if (field) list.sortBy(field, direction);
  }
  if (row !== undefined) list.choose(row);
  else if (settings.has("source")) detail.showEdge(null, () => "The linked pair is not on this page.");
  return settings.has("source");
}

function isAtList(target) {
  const browser = document.getElementById("browser");
  const { top, bottom, height } = browser.getBoundingClientRect();
  const share = (Math.min(bottom, innerHeight) - Math.max(top, 0)) / Math.min(height, innerHeight);
  return target === search || share >= (browser.contains(target) ? IN_VIEW_WITH_FOCUS : IN_VIEW);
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
  const curator = new Curator();
  const detail = new Detail(
    (row) => list.choose(row),
    (row) => curator.controls(row),
  );
  // The address is left alone while it is being followed, and while a key repeats.
  let isWriting = false;
  const list = new List(data.sources.length, edgeFields(detail, curator.marks), {
    onChoose: (row) => {
      detail.showEdge(row, whyNone);
      if (isWriting) writeAddress(list);
    },
    rowClass: (row) => (row < data.nFound ? "" : "flagged"),
  });
  curator.changed = () => list.redraw("mark");
  const passes = addFilters(curator.marks);
  const refilter = () => list.filter(passes());
  const follow = () => {
    isWriting = false;
    if (followAddress(list, detail, refilter)) {
      revealBrowser();
      focusBrowser();
    }
    isWriting = true;
  };
  addEventListener("hashchange", follow);
  const filters = document.getElementById("filters");
  filters.addEventListener("input", refilter);
  filters.addEventListener("change", (event) => {
    // A menu that kept the focus would take the arrow keys for itself.
    if (event.target.matches("select:hover")) focusBrowser();
    if (event.target.matches("select")) refilter();
  });
  search.addEventListener("keydown", (event) => {
    const node = event.key === "Enter" ? data.nodes.labels.indexOf(search.value) : -1;
    if (node >= 0) detail.showNode(node);
  });
  search.title = "A label, or a part of one, filters the list. Enter shows that node.";
  for (const button of document.querySelectorAll("[data-flag]")) {
    button.addEventListener("click", () => {
      document.getElementById("flag").value = button.dataset.flag;
      refilter();
      revealBrowser();
    });
  }
  document.addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.altKey || event.ctrlKey || event.metaKey || !isAtList(target)) return;
    const isTyping = target.matches("input, select");
    const isUpright = key === "ArrowUp" || key === "ArrowDown";
    if (STEPS[key] && (!isTyping || (target === search && isUpright))) {
      if (target !== search) focusBrowser();
      isWriting = !event.repeat;
      list.step(STEPS[key]);
      isWriting = true;
      revealBrowser();
    } else if (isTyping || detail.row === null) return;
    else if (MARK_KEYS[key] && !event.repeat) curator.toggle(detail.row, MARK_KEYS[key]);
    else if (key === "n") document.getElementById("note").focus();
    else return;
    event.preventDefault();
  });
  document.addEventListener("keyup", ({ key, target }) => {
    if (STEPS[key] && isAtList(target)) writeAddress(list);
  });
  follow();
  addHubs(detail, revealBrowser);
}

if (data.wiring) browseEdges();
else browseNodes();
