"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

// Missing numbers go last, whichever way the column is sorted.
function compare(a, b, direction) {
  if (typeof a === "string") return direction * collator.compare(a, b);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
  return direction * ((a > b) - (a < b));
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const keyed = Array.from(body.rows, (row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent };
  });
  keyed.sort((a, b) => compare(a.key, b.key, direction));
  body.replaceChildren();
  for (const { row } of keyed) body.append(row);
}

function filterBy(text) {
  const table = document.getElementById("listing");
  const nLabels = table.tHead.rows[0].cells[0].textContent === "source" ? 2 : 1;
  let shown = 0;
  for (const row of table.tBodies[0].rows) {
    const labels = Array.from(row.cells).slice(0, nLabels);
    row.hidden = !labels.some((cell) => cell.textContent.toLowerCase().includes(text));
    shown += !row.hidden;
  }
  document.getElementById("shown").textContent = text ? `${shown} shown` : "";
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
document.getElementById("filter").addEventListener("input", (event) => {
  filterBy(event.target.value.toLowerCase());
});
