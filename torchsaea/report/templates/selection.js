// The filters, the card of one design, and the table of the selected ones.
{
  const PAGE = 40;
  const ofRole = (...roles) => roles.flatMap((role) => run.columns.filter((column) => column.role === role));
  const listed = ofRole("id", "objective", "output", "variable");
  let most = PAGE;

  // A filter's element lasts as long as it does, so that it keeps the focus and whatever is being typed.
  const filters = new Map();

  function filter(name) {
    const { options } = columns.get(name);
    const ends = [0, 1].map((side) => {
      const ariaLabel = `${side ? "Greatest" : "Least"} ${name}`;
      const input = options
        ? element("select", { ariaLabel }, ...options.map((option, index) => new Option(option, index)))
        : element("input", { type: "number", step: "any", placeholder: "any", ariaLabel });
      input.onchange = () => {
        state.ranges.get(name)[side] = input.value === "" ? (side ? Infinity : -Infinity) : Number(input.value);
        change();
      };
      return input;
    });
    const onclick = () => {
      state.ranges.delete(name);
      change();
      $("add-filter").focus();
    };
    const parts = options ? [`${name}: `, ends[0], " to ", ends[1]] : [ends[0], ` ≤ ${name} ≤ `, ends[1]];
    const remove = element("button", { onclick, title: "Remove", ariaLabel: `Remove the filter on ${name}` }, "×");
    return { ends, node: element("span", { className: "filter" }, ...parts, remove) };
  }

  function drawFilters() {
    for (const [name, { node }] of filters) if (!state.ranges.has(name) && filters.delete(name)) node.remove();
    for (const [name, range] of state.ranges) {
      if (!filters.has(name)) $("filters").append(filters.set(name, filter(name)).get(name).node);
      const { options } = columns.get(name);
      const values = options
        ? [Math.max(0, Math.ceil(range[0])), Math.min(options.length - 1, Math.floor(range[1]))]
        : range.map((end) => (Number.isFinite(end) ? Number(end.toPrecision(12)) : ""));
      for (const [side, input] of filters.get(name).ends.entries()) {
        if (input.value !== String(values[side])) input.value = values[side];
      }
    }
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
    const made = element("tr", { tabIndex: -1, onmouseenter: () => point(row), onclick: () => pin(row) }, ...cells);
    made.onfocus = () => point(row);
    made.onkeydown = (event) => {
      const next = { ArrowDown: made.nextElementSibling, ArrowUp: made.previousElementSibling }[event.key];
      const keeps = ["Enter", " "].includes(event.key);
      if (keeps || next) event.preventDefault();
      if (keeps) pin(row);
      next?.focus();
    };
    made.dataset.row = row;
    return made;
  }

  function drawTable() {
    const buttons = () => [...$("table").tHead.querySelectorAll("button")];
    const focused = buttons().indexOf(document.activeElement);
    $("table").tHead.replaceChildren(element("tr", {}, ...listed.map(heading)));
    buttons()[focused]?.focus();
    $("table").tBodies[0].replaceChildren(...sorted().slice(0, most).map(tableRow));
    // Tab stops at the first row only, and the arrows go on from there.
    $("table").tBodies[0].rows[0]?.setAttribute("tabindex", 0);
    $("more").hidden = selected.length <= most;
  }

  const parts = [ofRole("objective", "output"), ofRole("variable")];
  const tagOf = (row) => element("span", { className: "tag" }, row === run.pick ? run.pickName : groupOf(row));

  function alone(row) {
    const list = (some) =>
      element("dl", {}, ...some.flatMap((column) => [element("dt", {}, title(column)), element("dd", {}, shown(column, row))]));
    return [
      element("h3", {}, `${nameOf(row)} `, tagOf(row)),
      ...(run.remarks[row] ?? []).map((text) => element("p", { className: "note" }, text)),
      ...parts.map(list),
    ];
  }

  // From the reference to the row: in per cent, unless that would mean nothing.
  function difference(column, row) {
    const [from, to] = [column.values[reference], column.values[row]];
    if (column.options || from === to || Number.isNaN(to - from)) return element("td");
    const size = from * to > 0 ? `${short((100 * Math.abs(to - from)) / Math.abs(from), 2)}%` : short(Math.abs(to - from), 2);
    const verdict = column.direction ? (to > from === (column.direction === "max") ? "better" : "worse") : "";
    return element("td", { className: `number ${verdict}` }, verdict ? `${size} ${verdict}` : `${to > from ? "+" : "−"}${size}`);
  }

  function sideBySide(row) {
    const cell = (text) => element("td", { className: "number" }, text);
    const line = (column) =>
      element("tr", {}, element("th", { scope: "row" }, column.label), cell(shown(column, reference)), cell(shown(column, row)), difference(column, row));
    const head = (text) => element("th", { className: "number", scope: "col" }, text);
    const heads = element("tr", {}, ...["", `□ ${nameOf(reference)}`, `◯ ${nameOf(row)}`, "Change"].map(head));
    const states = element("tr", {}, element("td"), cell(tagOf(reference)), cell(tagOf(row)), element("td"));
    const bodies = parts.map((some, index) => element("tbody", {}, ...(index ? [] : [states]), ...some.map(line)));
    return [element("table", { className: "pair" }, element("thead", {}, heads), ...bodies)];
  }

  function card(row) {
    $("card").hidden = row === null;
    if (row === null) return;
    $("design").replaceChildren(...(reference === null ? alone(row) : sideBySide(row)));
    $("compare").textContent = reference === null ? `Compare others with ${nameOf(pinned ?? row).toLowerCase()}` : "Stop comparing";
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
  $("compare").onclick = () => {
    reference = reference === null ? pinned : null;
    point(null);
  };
  chooser($("filter-column"), plottable.map((column) => column.name), run.objectives[0], () => {});
  $("add-filter").onclick = () => {
    const name = $("filter-column").value;
    if (!state.ranges.has(name)) state.ranges.set(name, [-Infinity, Infinity]);
    change();
    filters.get(name).ends[0].focus();
  };
  $("download").onclick = download;
  $("table").onmouseleave = () => point(null);
  $("more").onclick = () => {
    most *= 3;
    drawTable();
  };
  onChange.push(drawTable, drawFilters, () => {
    $("count").textContent = `${selected.length} selected`;
    $("clear").disabled = !state.ranges.size;
  });
  onPoint.push(card);
  change();
}
