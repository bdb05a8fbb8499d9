// Search, sorting, and unfolding for print. The page reads the same without them.
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const byName = new Intl.Collator(undefined, { numeric: true });

for (const search of document.querySelectorAll(".search")) {
  const section = search.closest("section");
  const rows = [...section.querySelectorAll(".sortable tbody tr")];
  const names = rows.map((row) => plain(row.cells[0].textContent + " " + (row.dataset.supplier ?? "")));
  search.hidden = false;
  search.querySelector("input").addEventListener("input", (event) => {
    const words = plain(event.target.value).split(/\s+/);
    const matches = names.map((name) => words.every((word) => name.includes(word)));
    // A class, and not `hidden`, so that the rows are still printed.
    rows.forEach((row, index) => row.classList.toggle("unmatched", !matches[index]));
    const shown = matches.filter(Boolean).length;
    const filtered = shown < rows.length;
    search.querySelector("output").textContent = filtered ? `Showing ${shown} of ${rows.length}` : "";
    for (const part of section.querySelectorAll(".purchase")) {
      part.classList.toggle("unmatched", !part.querySelector("tbody tr:not(.unmatched)"));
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

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const part of folded) part.open = true;
});
addEventListener("afterprint", () => folded.forEach((part) => (part.open = false)));
