// Search and sorting. The page reads the same without them.
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const byName = new Intl.Collator(undefined, { numeric: true });

for (const search of document.querySelectorAll(".search")) {
  const section = search.closest("section");
  const rows = [...section.querySelectorAll(".sortable tbody tr")];
  const names = rows.map((row) => plain(row.cells[0].textContent + " " + (row.dataset.supplier ?? "")));
  search.hidden = false;
  search.querySelector("input").addEventListener("input", (event) => {
    const words = plain(event.target.value).split(/\s+/);
    rows.forEach((row, index) => (row.hidden = !words.every((word) => names[index].includes(word))));
    const shown = rows.filter((row) => !row.hidden).length;
    const filtered = shown < rows.length;
    search.querySelector("output").textContent = filtered ? `Showing ${shown} of ${rows.length}` : "";
    for (const part of section.querySelectorAll(".purchase")) {
      part.hidden = !part.querySelector("tbody tr:not([hidden])");
    }
  });
}

for (const heading of document.querySelectorAll(".sortable thead th:not(.fixed)")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  button.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const column = heading.cellIndex;
    const before = heading.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : column > 0;
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[column];
      return [column ? Number(cell.dataset.n) : cell.textContent, row];
    });
    const order = column ? (a, b) => a - b : byName.compare;
    keyed.sort(([a], [b]) => (descending ? order(b, a) : order(a, b)));
    body.replaceChildren();
    body.append(...keyed.map(([, row]) => row));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  });
}
