// The groups' boxes, and the filters as fields. Each kind of filter has its `parts`, and `show` to put a value in them.
{
  // A filter's element lasts as long as the filter does, so that it keeps the focus and whatever is being typed.
  const fields = new Map();
  const labelOfEnd = (name, side) => `${side ? "Greatest" : "Least"} ${name}`;

  function numbers({ name }) {
    const open = [-Infinity, Infinity];
    const inputs = open.map((_, side) => element("input", { type: "number", step: "any", placeholder: "any", ariaLabel: labelOfEnd(name, side) }));
    const typed = (side) => (inputs[side].value === "" ? open[side] : Number(inputs[side].value));
    for (const [side, input] of inputs.entries()) {
      // A bound counts as it is typed. If it counted when the field is left, the click that leaves it would land on
      // a view that is being replaced.
      input.oninput = () => {
        state.filters.get(name)[side] = typed(side);
        change();
      };
    }
    function show(range) {
      for (const [side, end] of range.entries()) {
        if (typed(side) !== end) inputs[side].value = Number.isFinite(end) ? Number(end.toPrecision(12)) : "";
      }
    }
    return { parts: [inputs[0], ` ≤ ${name} ≤ `, inputs[1]], show };
  }

  function orderedOptions({ name, options }) {
    const lists = [0, 1].map((side) => {
      const list = element("select", { ariaLabel: labelOfEnd(name, side) }, ...options.map((option) => new Option(option)));
      list.onchange = () => {
        // The other end gives way, so that the range always holds an option.
        const [low, high] = state.filters.get(name);
        const chosen = list.selectedIndex;
        state.filters.set(name, side ? [Math.min(low, chosen), chosen] : [chosen, Math.max(high, chosen)]);
        change();
      };
      return list;
    });
    const show = (range) => lists.forEach((list, side) => (list.selectedIndex = range[side]));
    return { parts: [`${name}: `, lists[0], " to ", lists[1]], show };
  }

  function unorderedOptions({ name, options }) {
    const choose = (indices) => {
      state.filters.set(name, new Set(indices));
      change();
    };
    const onchange = () => choose([...boxes.keys()].filter((index) => boxes[index].checked));
    const boxes = options.map(() => element("input", { type: "checkbox", onchange }));
    const labels = options.map((option, index) => element("label", {}, boxes[index], option));
    const list = element("span", { className: "options", role: "group", ariaLabel: `The options of ${name}` }, ...labels);
    const all = element("button", { onclick: () => choose(options.keys()) }, "All");
    const none = element("button", { onclick: () => choose([]) }, "None");
    const show = (chosen) => boxes.forEach((box, index) => (box.checked = chosen.has(index)));
    return { parts: [`${name}: `, list, all, none], show };
  }

  function field(column) {
    const kind = !column.options ? numbers : column.ordered ? orderedOptions : unorderedOptions;
    const { parts, show } = kind(column);
    const onclick = () => {
      state.filters.delete(column.name);
      change();
      $("add-filter").focus();
    };
    const remove = element("button", { onclick, title: "Remove", ariaLabel: `Remove the filter on ${column.name}` }, "×");
    return { show, node: element("span", { className: "filter" }, ...parts, remove) };
  }

  function draw() {
    for (const [name, { node }] of fields) {
      if (state.filters.has(name)) continue;
      fields.delete(name);
      node.remove();
    }
    for (const [name, filter] of state.filters) {
      if (!fields.has(name)) {
        fields.set(name, field(columns.get(name)));
        $("filters").append(fields.get(name).node);
      }
      fields.get(name).show(filter);
    }
    $("count").textContent = `${selected.length} selected`;
    $("clear").disabled = !state.filters.size;
  }

  for (const group of run.groups) {
    const count = rows.filter((row) => groupOf(row) === group).length;
    const box = element("input", { type: "checkbox", value: group, checked: state.groups.includes(group) });
    box.onchange = () => change({ groups: [...$("groups").querySelectorAll(":checked")].map((one) => one.value), zoom: null });
    if (count) $("groups").append(element("label", {}, box, ` ${group} (${count})`));
  }
  $("clear").onclick = () => change({ filters: new Map() });
  chooser($("filter-column"), plottable.map((column) => column.name), run.objectives[0], () => {});
  $("add-filter").onclick = () => {
    const name = $("filter-column").value;
    if (!state.filters.has(name)) filterBetween(columns.get(name), -Infinity, Infinity);
    change();
    fields.get(name)?.node.querySelector("input, select").focus();
  };
  onChange.push(draw);
}
