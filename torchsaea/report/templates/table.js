// The table of the selected designs, and its download.
{
  const table = $("table");
  const body = table.tBodies[0];
  const [id] = ofRole("id");
  // No column of the user's has an empty name.
  const status = { name: "", label: "status", values: run.group };
  const listed = [id, status, ...ofRole("objective", "output", "variable")];
  let most = 40;

  function sorted() {
    const column = listed.find(({ name }) => name === state.sort?.[0]);
    if (!column) return selected.toSorted((a, b) => run.rank[a] - run.rank[b]);
    const direction = state.sort[1];
    const { values } = column;
    const unknown = (row) => Number.isNaN(values[row]);
    return selected.toSorted((a, b) => unknown(a) - unknown(b) || direction * (values[a] - values[b]) || direction * (a - b));
  }

  // Tab stops at one heading and at one row, and the arrows go on from there. So the card is two keys from any row.
  function stopAt(node, among) {
    for (const other of among) other.tabIndex = other === node ? 0 : -1;
  }

  function moveOn(event, targets) {
    if (!targets[event.key]) return;
    event.preventDefault();
    targets[event.key].focus();
  }

  const buttons = listed.map((column, index) => {
    const button = element("button", {}, title(column));
    button.onclick = () => change({ sort: [column.name, state.sort?.[0] === column.name ? -state.sort[1] : 1] });
    button.onfocus = () => stopAt(button, buttons);
    button.onkeydown = (event) => moveOn(event, { ArrowLeft: buttons[index - 1], ArrowRight: buttons[index + 1] });
    return button;
  });
  const alignment = (column) => (column === status || column.options ? "" : "number");
  const headings = listed.map((column, index) => element("th", { className: alignment(column), scope: "col" }, buttons[index]));

  function contents(column, row) {
    if (column === id && ids[row] < 0) return [`row ${historyRow(row)}`];
    if (column !== status) return [shown(column, row)];
    const count = run.measurements[row];
    const repeats = count > 1 ? [run.estimated ? ` ${count} measurements` : ` mean of ${count}`] : [];
    return [tag(groupOf(row), groupOf(row)), ...repeats];
  }

  function tableRow(row) {
    const cells = listed.map((column) => element("td", { className: alignment(column) }, ...contents(column, row)));
    const line = element("tr", {}, ...cells);
    line.dataset.row = row;
    // A row that is scrolled under a resting pointer is entered, but the reader has not pointed at it.
    line.onmousemove = () => point(row);
    line.onclick = () => keep(row, line);
    line.onfocus = () => {
      stopAt(line, body.rows);
      point(row);
    };
    line.onkeydown = (event) => {
      moveOn(event, { ArrowDown: line.nextElementSibling, ArrowUp: line.previousElementSibling });
      if (!["Enter", " "].includes(event.key)) return;
      event.preventDefault();
      keep(row, line);
    };
    return line;
  }

  function markKept() {
    const lines = [...body.rows];
    const kept = lines.find((line) => line.dataset.row === String(keptRow()));
    for (const line of lines) line.ariaCurrent = line === kept ? "true" : null;
    stopAt(kept ?? lines[0], lines);
  }

  function draw() {
    for (const [index, { name }] of listed.entries()) {
      const direction = state.sort?.[0] === name ? state.sort[1] : 0;
      headings[index].ariaSort = ["descending", null, "ascending"][direction + 1];
    }
    body.replaceChildren(...sorted().slice(0, most).map(tableRow));
    markKept();
    const hasOthers = state.groups.some((group) => !run.start.groups.includes(group));
    $("table-title").textContent = !selected.length ? "No design is selected" : hasOthers ? "Selected designs" : run.title;
    $("more").hidden = selected.length <= most;
  }

  // The columns of evaluations.csv, with every digit. Python has made their text safe for a spreadsheet.
  function download() {
    const saved = run.columns.filter((column) => column.role !== "order");
    const cell = ({ csvOptions, values }, row) => (Number.isNaN(values[row]) ? "" : (csvOptions?.[values[row]] ?? values[row]));
    const lines = [saved.map((column) => column.csvName), ...sorted().map((row) => saved.map((column) => cell(column, row)))];
    const text = lines.map((line) => `${line.join(",")}\n`).join("");
    const file = new Blob([/[^\0-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" });
    const link = element("a", { href: URL.createObjectURL(file), download: "selection.csv" });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  table.tHead.append(element("tr", {}, ...headings));
  stopAt(buttons[0], buttons);
  table.onmouseleave = () => point(null);
  body.addEventListener("focusout", () => point(null));
  $("download").onclick = download;
  $("more").onclick = () => {
    most *= 3;
    draw();
  };
  onChange.push(draw);
  onKeep.push(markKept);
  onPoint.push((row) => {
    for (const line of body.rows) line.classList.toggle("pointed", line.dataset.row === String(row));
  });
}
