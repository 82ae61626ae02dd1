// The filters, the card of one design, and the table of the selected ones.
{
  const PAGE = 40;
  const ofRole = (...roles) => roles.flatMap((role) => run.columns.filter((column) => column.role === role));
  const [id] = ofRole("id");
  const listed = ofRole("id", "objective", "output", "variable");
  let most = PAGE;

  function filter([name, range]) {
    const { options } = columns.get(name);
    const end = (side) => {
      const value = Number.isFinite(range[side]) ? Number(range[side].toPrecision(7)) : "";
      const ariaLabel = `${side ? "Greatest" : "Least"} ${name}`;
      const input = element("input", { type: "number", step: "any", value, placeholder: "any", ariaLabel });
      input.onchange = () => {
        range[side] = input.value === "" ? (side ? Infinity : -Infinity) : Number(input.value);
        // Not at once: the change removes this input, which is still handling its event.
        setTimeout(change);
      };
      return input;
    };
    const within = options?.filter((_, index) => index >= range[0] && index <= range[1]);
    const parts = options ? [`${name}: ${within.join(", ") || "none"}`] : [end(0), ` ≤ ${name} ≤ `, end(1)];
    const onclick = () => state.ranges.delete(name) && change();
    return element("span", { className: "filter" }, ...parts, element("button", { onclick, title: "Remove" }, "×"));
  }

  function sorted() {
    if (!state.sort) return selected.toSorted((a, b) => run.rank[a] - run.rank[b]);
    const [name, direction] = state.sort;
    const { values } = columns.get(name);
    const unknown = (row) => Number.isNaN(values[row]);
    return selected.toSorted((a, b) => unknown(a) - unknown(b) || direction * (values[a] - values[b]) || 0);
  }

  function heading(column) {
    const now = state.sort?.[0] === column.name ? state.sort[1] : 0;
    const onclick = () => change({ sort: [column.name, now > 0 ? -1 : 1] });
    const ariaSort = ["descending", null, "ascending"][now + 1];
    return element("th", { className: "number", scope: "col", ariaSort }, element("button", { onclick }, title(column)));
  }

  function tableRow(row) {
    const cells = listed.map((column) => element("td", { className: "number" }, shown(column, row)));
    const made = element("tr", { onmouseenter: () => point(row), onclick: () => pin(row) }, ...cells);
    made.dataset.row = row;
    return made;
  }

  function drawTable() {
    $("table").tHead.replaceChildren(element("tr", {}, ...listed.map(heading)));
    $("table").tBodies[0].replaceChildren(...sorted().slice(0, most).map(tableRow));
    $("more").hidden = selected.length <= most;
  }

  function card(row) {
    $("card").hidden = row === null;
    if (row === null) return;
    const list = (some) =>
      element("dl", {}, ...some.flatMap((column) => [element("dt", {}, title(column)), element("dd", {}, shown(column, row))]));
    const [name, remarks] = [id.values[row] < 0 ? "Earlier data" : `Design ${id.values[row]}`, run.remarks[row] ?? []];
    $("card").replaceChildren(
      element("h3", {}, `${name} `, element("span", { className: "tag" }, row === run.pick ? run.pickName : groupOf(row))),
      ...remarks.map((text) => element("p", { className: "note" }, text)),
      list(ofRole("objective", "output")),
      list(ofRole("variable")),
    );
    for (const line of $("table").tBodies[0].rows) line.classList.toggle("pointed", line.dataset.row === String(row));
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

  for (const group of run.groups) {
    const count = rows.filter((row) => groupOf(row) === group).length;
    const box = element("input", { type: "checkbox", value: group, checked: state.groups.includes(group) });
    box.onchange = () => change({ groups: [...$("groups").querySelectorAll(":checked")].map((one) => one.value), zoom: null });
    if (count) $("groups").append(element("label", {}, box, ` ${group} (${count})`));
  }
  $("clear").onclick = () => change({ ranges: new Map() });
  $("download").onclick = download;
  $("table").onmouseleave = () => point(null);
  $("more").onclick = () => {
    most *= 3;
    drawTable();
  };
  onChange.push(drawTable, () => {
    $("count").textContent = `${selected.length} selected`;
    $("filters").replaceChildren(...[...state.ranges].map(filter));
    $("clear").disabled = !state.ranges.size;
  });
  onPoint.push(card);
  change();
}
