// A list that sorts, filters and shows one page at a time, so its length costs nothing.

const PAGE_ROWS = 50;
const collator = new Intl.Collator(undefined, { numeric: true });

// Missing numbers go last, whichever way the column is sorted.
function compare(a, b, direction) {
  if (typeof a === "string") return direction * collator.compare(a, b);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
  return direction * ((a > b) - (a < b));
}

// A field has a `name`, and may have a `meaning`, a `key` to sort by, and its own `cell`.
function fieldOf({ name, meaning, values }) {
  return { name, meaning, numeric: !Array.isArray(values), key: (row) => values[row] };
}

class List {
  constructor(nRows, fields, { onChoose = null, rowClass = () => "" } = {}) {
    Object.assign(this, { fields, onChoose, rowClass });
    this.order = range(nRows);
    this.passes = () => true;
    this.chosen = null;
    this.table = document.getElementById("listing");
    this.table.createTHead().append(element("tr", {}, ...fields.map((each) => this.heading(each))));
    this.body = this.table.createTBody();
    this.previous = document.getElementById("previous");
    this.next = document.getElementById("next");
    this.previous.addEventListener("click", () => this.leaf(-1));
    this.next.addEventListener("click", () => this.leaf(1));
  }

  leaf(change) {
    // The button may now be disabled, and would then swallow the keys.
    focusBrowser();
    this.turnTo(this.page + change);
    if (this.onChoose) this.choose(this.rows[this.page * PAGE_ROWS]);
  }

  heading(field) {
    const heading = element("th", { scope: "col", class: field.numeric ? "number" : "" });
    field.heading = heading;
    const click = () => this.sortBy(field, this.sorted === field ? -this.direction : 1);
    const button = { type: "button", title: field.meaning ?? "", click };
    heading.append(field.key ? element("button", button, field.name) : field.name);
    return heading;
  }

  sortBy(field, direction) {
    const { heading } = field;
    Object.assign(this, { sorted: field, direction });
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const keys = range(this.order.length).map(field.key);
    this.order.sort((a, b) => compare(keys[a], keys[b], direction));
    this.filter(this.passes);
  }

  // Show the rows that pass, from the first, which becomes the chosen one.
  filter(passes) {
    this.passes = passes;
    this.rows = this.order.filter(passes);
    this.turnTo(0);
    if (this.onChoose) this.choose(this.rows[0] ?? null);
  }

  turnTo(page) {
    this.page = page;
    const first = page * PAGE_ROWS;
    const rows = this.rows.slice(first, first + PAGE_ROWS);
    this.lines = new Map(rows.map((row) => [row, this.line(row)]));
    this.body.replaceChildren(...this.lines.values());
    this.table.parentElement.scrollTop = 0;
    this.previous.disabled = page === 0;
    this.next.disabled = first + PAGE_ROWS >= this.rows.length;
    const [from, to, all] = [first + 1, first + rows.length, this.rows.length].map((each) =>
      wholeNumbers.format(each),
    );
    document.getElementById("shown").textContent = rows.length ? `${from}–${to} of ${all}` : "None";
  }

  line(row) {
    const cells = this.fields.map(({ numeric, key, cell }) => {
      const content = cell ? cell(row) : numeric ? number(key(row)) : key(row);
      return element("td", { class: numeric ? "number" : "" }, content);
    });
    const state = { class: this.rowClass(row), "aria-selected": row === this.chosen };
    const line = element("tr", state, ...cells);
    if (this.onChoose) line.addEventListener("click", () => this.choose(row));
    return line;
  }

  // Draw one column's cells again, in place, so that the list does not move under the reader.
  redraw(name) {
    const place = this.fields.findIndex((field) => field.name === name);
    for (const [row, line] of this.lines) {
      line.cells[place].replaceChildren(this.fields[place].cell(row));
    }
  }

  choose(row) {
    this.lines.get(this.chosen)?.setAttribute("aria-selected", false);
    this.chosen = row;
    const place = this.rows.indexOf(row);
    if (place >= 0) {
      if (!this.lines.has(row)) this.turnTo(Math.floor(place / PAGE_ROWS));
      this.lines.get(row).setAttribute("aria-selected", true);
      this.reveal(this.lines.get(row));
    }
    this.onChoose(row);
  }

  // Scroll the list alone, and never the page, until this line is clear of the headings.
  reveal(line) {
    const view = this.table.parentElement;
    const highest = line.offsetTop - this.table.tHead.offsetHeight;
    const lowest = line.offsetTop + line.offsetHeight - view.clientHeight;
    view.scrollTop = Math.min(highest, Math.max(lowest, view.scrollTop));
  }

  step(change) {
    const place = Math.max(0, this.rows.indexOf(this.chosen) + change);
    if (this.rows.length) this.choose(this.rows[Math.min(place, this.rows.length - 1)]);
  }
}
