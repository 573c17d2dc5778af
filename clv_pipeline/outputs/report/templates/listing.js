// Cells are set through textContent only, so that users' text stays text.
(() => {
  const { columns, rows } = JSON.parse(document.getElementById("listed").textContent);
  const byId = (id) => document.getElementById(id);
  const [search, group, body] = ["search", "group", "found"].map(byId);
  const headers = [...byId("listing").querySelectorAll("th")];
  const PAGE = 15;
  let sortedBy = null, descending = true, shown = PAGE, found = rows;

  const number = (value, places) =>
    value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places });
  const formats = {
    text: (value) => value,
    count: (value) => number(value, 0),
    number: (value) => number(value, 1),
    chance: (value) => number(100 * value, 0) + "%",
    money: (value) => number(value, Math.abs(value) >= 100 ? 0 : 2),
  };

  // Empty cells come last in either direction.
  function compare(left, right) {
    const [a, b] = [left[sortedBy], right[sortedBy]];
    if (a === null || b === null) return (a === null) - (b === null);
    const order = typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b;
    return descending ? -order : order;
  }

  function show() {
    const wanted = search.value.trim().toLowerCase(), chosen = group.selectedOptions[0];
    const column = columns.indexOf(chosen.dataset.column);
    found = rows.filter((row) => row[0].toLowerCase().includes(wanted) && (column < 0 || row[column] === chosen.value));
    if (sortedBy !== null) found.sort(compare);
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = body.insertRow();
      for (const header of headers) {
        const cell = line.insertCell(), value = row[columns.indexOf(header.dataset.column)];
        cell.className = header.className;
        cell.textContent = value === null ? "–" : formats[header.dataset.format](value);
      }
    }
    byId("count").textContent = `${number(Math.min(shown, found.length), 0)} of ${number(found.length, 0)} shown`;
    byId("more").hidden = shown >= found.length;
  }

  // Text that a spreadsheet would run as a formula gets a leading apostrophe, as in customers.csv.
  function field(value) {
    if (typeof value !== "string") return value ?? "";
    const isFormula = /^[=+\-@\t\r]/.test(value) && !/^-\d+([.,]\d+)?$/.test(value);
    return `"${isFormula ? "'" : ""}${value.replaceAll('"', '""')}"`;
  }

  byId("save").addEventListener("click", () => {
    const text = [columns, ...found].map((row) => row.map(field).join(",") + "\n").join("");
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob(["\ufeff" + text], { type: "text/csv" }));
    link.download = `customers-${(group.value || "all").replace(/[^\w-]+/g, "-")}.csv`;
    link.click();
  });
  for (const header of headers) {
    header.addEventListener("click", () => {
      const column = columns.indexOf(header.dataset.column);
      descending = column === sortedBy ? !descending : header.dataset.format !== "text";
      sortedBy = column;
      headers.forEach((each) => each.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", descending ? "descending" : "ascending");
      show();
    });
  }
  const showFromTheTop = () => { shown = PAGE; show(); };
  search.addEventListener("input", showFromTheTop);
  group.addEventListener("change", showFromTheTop);
  byId("more").addEventListener("click", () => { shown *= 4; show(); });
  byId("listing").hidden = false;
  show();
})();
