// The front among the other designs.
{
  const node = $("scatter");
  let margin = MARGIN;
  // Each group's symbol, its glyph in the legend, and its colour while it is not selected.
  const LOOKS = {
    front: ["circle", "●", "#8d949c"],
    dominated: ["circle-open", "○", "#aab0b7"],
    infeasible: ["x", "✕", "#e0b4b4"],
    other: ["triangle-up-open", "△", "#c9b98f"],
  };
  const lookOf = (group) => LOOKS[group] ?? LOOKS.other;
  let dragmode = "zoom";

  const fitted = (some) => [state.x, state.y].map((name) => padded(extent(columns.get(name), some)));

  function draw() {
    const [x, y, colour] = [state.x, state.y, state.colour].map((name) => columns.get(name));
    const chosen = new Set(selected);
    const traces = run.groups.toReversed().map((group) => {
      const [symbol, , color] = lookOf(group);
      const some = rows.filter((row) => groupOf(row) === group && !chosen.has(row));
      return dots(x, y, evenly(some, 5000), { symbol, color, size: 6, line: { width: symbol.endsWith("open") ? 1 : 0 } });
    });
    if (run.truth && x.direction && y.direction) {
      const [xs, ys] = [x, y].map((column) => run.truth[run.objectives.indexOf(column.name)]);
      traces.unshift({ mode: "markers", x: xs, y: ys, marker: { size: 2.5, color: "#f0cf9a" }, hoverinfo: "skip" });
    }
    const [some, [cmin, cmax]] = [evenly(selected, 5000), extent(colour, home())];
    const marks = colour.options ? evenly([...colour.options.keys()], 8) : [cmin, (cmin + cmax) / 2, cmax];
    const optionLabels = colour.options && shortened(colour.options, 12);
    const markLabels = marks.map((at) => optionLabels?.[at] ?? short(back(colour, at), 3));
    const marker = {
      size: some.map((row) => (["front", "infeasible"].includes(groupOf(row)) ? 11 : 7) / (some.length > 500 ? 2 : 1)),
      opacity: 1,
      line: { color: "white", width: some.length > 500 ? 0.3 : 1.2 },
      symbol: some.map((row) => lookOf(groupOf(row))[0]),
      color: some.map((row) => along(colour, colour.values[row])),
      colorscale: SHADES.map((shade, index) => [index / (SHADES.length - 1), shade]),
      cmin,
      cmax,
      colorbar: {
        thickness: 10,
        x: 1,
        outlinewidth: 0,
        tickvals: marks,
        ticktext: markLabels.map(plain),
        title: { text: plain(withoutMiddle(colour.label, 36)), side: "right" },
      },
    };
    traces.push(dots(x, y, some, marker));
    const [across, up] = structuredClone(state.zoom) ?? fitted(home());
    const shapes = [...x.limits.map((at) => guide("x", at, RED)), ...y.limits.map((at) => guide("y", at, RED))];
    const axes = { xaxis: columnAxis(x, across), yaxis: columnAxis(y, up) };
    const room = { ...MARGIN, t: 30, r: widest(markLabels) + 50 };
    const layout = withRoom({ ...axes, margin: room, shapes, dragmode, selections: [] }, x, y, node.clientWidth);
    margin = layout.margin;
    plot(node, traces, layout, [["zoom2d", "pan2d", "select2d", "toImage"]]);
    legend(x, y, shapes.length > 0);
    for (const letter of ["x", "y"]) {
      const column = columns.get(state[letter]);
      Object.assign($(`${letter}-log`), { checked: isLog(column), disabled: !canBeLog(column) });
    }
  }

  function legend(x, y, hasLimits) {
    const drawn = new Set(rows.filter((row) => !Number.isNaN(x.values[row] + y.values[row])).map(groupOf));
    const entries = [
      ...run.groups.filter((group) => drawn.has(group)).map((group) => [lookOf(group)[1], group, INK]),
      ["◯", "in the card", ORANGE],
      ...(hasLimits ? [["╌", "limit", RED]] : []),
    ];
    const entry = ([glyph, text, color]) => element("span", {}, element("span", { className: "glyph", style: `color: ${color}` }, glyph), text);
    $("key").replaceChildren(...entries.map(entry), element("span", {}, "Those in colour are selected."));
  }

  // A mark lies over the plot, so that moving it does not redraw thousands of points.
  function place(mark, row) {
    const [across, up] = ["x", "y"].map((letter) => {
      const [column, [low, high]] = [columns.get(state[letter]), node.layout[`${letter}axis`].range];
      return (along(column, column.values[row]) - low) / (high - low);
    });
    mark.hidden = !(across >= 0 && across <= 1 && up >= 0 && up <= 1);
    mark.classList.toggle("unselected", !selected.includes(row));
    mark.style.left = `calc(${margin.l}px + ${across} * (100% - ${margin.l + margin.r}px))`;
    mark.style.bottom = `calc(${margin.b}px + ${up} * (100% - ${margin.b + margin.t}px))`;
  }

  for (const key of ["x", "y", "colour"]) {
    const names = plottable.map((column) => column.name);
    chooser($(`${key}-column`), names, state[key], (name) => change({ [key]: name, zoom: null }));
  }
  for (const letter of ["x", "y"]) {
    $(`${letter}-log`).onchange = (event) => {
      state.logs[event.target.checked ? "add" : "delete"](state[letter]);
      change({ zoom: null });
    };
  }
  $("fit-selected").onclick = () => change({ zoom: fitted(selected) });
  $("fit-all").onclick = () => change({ zoom: fitted(rows) });

  plot(node, [], {});
  node.on("plotly_hover", (event) => point(event.points[0].customdata));
  node.on("plotly_unhover", () => point(null));
  node.on("plotly_click", (event) => keep(event.points[0].customdata, node));
  node.on("plotly_doubleclick", () => change({ zoom: null }));
  node.on("plotly_relayout", (event) => {
    dragmode = event.dragmode ?? dragmode;
    if (Object.keys(event).some((key) => key.includes("axis.range["))) {
      state.zoom = [[...node.layout.xaxis.range], [...node.layout.yaxis.range]];
      remember();
    }
    point(null);
  });
  node.on("plotly_selected", (event) => {
    if (!event?.range) return;
    for (const letter of ["x", "y"]) filterBetween(columns.get(state[letter]), ...event.range[letter].toSorted((a, b) => a - b));
    setTimeout(change);
  });
  onChange.push(draw);
  onPoint.push((row) => place($("ring"), row), () => place($("mark"), state.reference));
  onNewWidth(node, async () => {
    await Plotly.Plots.resize(node);
    draw();
    point(null);
  });
}
