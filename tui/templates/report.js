// A click on a column's title sorts by it. Each body is a row with its parts, and moves as one.
for (const title of document.querySelectorAll("th")) {
  title.addEventListener("click", () => {
    const table = title.closest("table");
    const hasFigures = title.classList.contains("figure");
    const rises = title.ariaSort ? title.ariaSort === "descending" : !hasFigures;
    const cell = (body) => body.rows[0].cells[title.cellIndex];
    const order = hasFigures
      ? (a, b) => (cell(a).dataset.value ?? 0) - (cell(b).dataset.value ?? 0)
      : (a, b) => cell(a).textContent.localeCompare(cell(b).textContent, "en", { numeric: true });
    table.querySelectorAll("th").forEach((other) => other.removeAttribute("aria-sort"));
    title.ariaSort = rises ? "ascending" : "descending";
    table.append(...[...table.tBodies].sort(rises ? order : (a, b) => order(b, a)));
  });
}
