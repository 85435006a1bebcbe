// The reader's marks and notes, which the browser keeps, and their export as a table.

const MARK_KEYS = { a: "accepted", r: "rejected", u: "unsure" };
// What a spreadsheet would run, as in spreadsheets.py.
const FORMULA = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;

// A pair's mark is stored by itself under the result's id, so that two tabs, or the reports of two
// parts of a result, add to each other. What a curated result came with lies under those.
class Marks {
  constructor() {
    this.prefix = `hawkesdask ${data.id} `;
    this.given = new Map(
      data.marks.map(([source, target, mark, note]) => [this.key(source, target), { mark, note }]),
    );
    this.isKept = true;
    this.load();
  }

  key(source, target) {
    return this.prefix + JSON.stringify([source, target]);
  }

  keyOf(row) {
    return this.key(data.nodes.labels[data.sources[row]], data.nodes.labels[data.targets[row]]);
  }

  load() {
    this.byKey = new Map(this.given);
    try {
      for (const key of Object.keys(localStorage).sort()) {
        if (key.startsWith(this.prefix)) this.byKey.set(key, JSON.parse(localStorage.getItem(key)));
      }
    } catch {
      this.isKept = false;
    }
  }

  of(row) {
    return this.byKey.get(this.keyOf(row)) ?? { mark: "", note: "" };
  }

  change(row, changes) {
    const entry = { ...this.of(row), ...changes };
    this.byKey.set(this.keyOf(row), entry);
    try {
      localStorage.setItem(this.keyOf(row), JSON.stringify(entry));
    } catch {
      this.isKept = false;
    }
  }

  // A mark that was taken back stays as an empty one, so that it can undo an earlier export.
  table() {
    const rows = Array.from(this.byKey, ([key, { mark, note }]) => [
      ...JSON.parse(key.slice(this.prefix.length)),
      mark,
      note,
      data.id,
    ]);
    const cell = (text) => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
    const lines = rows.map((row) => `${row.map(cell).join(",")}\n`);
    return `\ufeffsource,target,mark,note,result\n${lines.join("")}`;
  }

  download() {
    const href = URL.createObjectURL(new Blob([this.table()], { type: "text/csv" }));
    element("a", { href, download: `marks-${data.id}.csv` }).click();
  }
}

// The controls of the chosen edge, and the line under the list. `changed` redraws a row.
class Curator {
  constructor() {
    this.marks = new Marks();
    this.changed = () => {};
    document.getElementById("export").addEventListener("click", () => this.marks.download());
    addEventListener("storage", () => {
      this.marks.load();
      this.refresh();
    });
    this.refresh();
  }

  controls(row) {
    const buttons = Object.entries(MARK_KEYS).map(([key, mark]) => {
      const click = () => this.toggle(row, mark);
      const named = { type: "button", "data-mark": mark, click };
      return element("button", named, `${mark} (${key})`);
    });
    const note = element("input", {
      id: "note",
      placeholder: "Note (n)",
      "aria-label": "Note",
      input: () => this.change(row, { note: note.value }),
      keydown: (event) => {
        if (event.key === "Enter" || event.key === "Escape") focusBrowser();
      },
    });
    note.value = this.marks.of(row).note;
    const link = element("a", { id: "link", href: linkTo(row), title: "To this edge" }, "link");
    this.buttons = buttons;
    this.press(row);
    return element("div", { id: "curation" }, ...buttons, note, link);
  }

  toggle(row, mark) {
    this.change(row, { mark: this.marks.of(row).mark === mark ? "" : mark });
    this.press(row);
  }

  press(row) {
    const { mark } = this.marks.of(row);
    for (const each of this.buttons) each.setAttribute("aria-pressed", each.dataset.mark === mark);
  }

  change(row, changes) {
    this.marks.change(row, changes);
    this.refresh();
  }

  refresh() {
    const marks = Array.from(this.marks.byKey.values(), ({ mark }) => mark);
    const counts = Object.values(MARK_KEYS).map(
      (mark) => `${marks.filter((each) => each === mark).length} ${mark}`,
    );
    const lost = this.marks.isKept ? "" : ". This browser does not keep them: export before you leave";
    document.getElementById("marked").textContent = counts.join(", ") + lost;
    this.changed();
  }
}

function focusBrowser() {
  document.getElementById("browser").focus({ preventScroll: true });
}

function pairSettings(row) {
  const { labels } = data.nodes;
  return { source: labels[data.sources[row]], target: labels[data.targets[row]] };
}

function linkTo(row) {
  return `#${new URLSearchParams(pairSettings(row))}`;
}
