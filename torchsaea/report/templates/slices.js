// The models' slices through the design that is kept.
{
  const slices = dataOf("slices");
  const [order] = run.columns.filter((column) => column.role === "order");
  const outputs = new Map(slices?.outputs.map((one) => [one.name, { ...one, means: floats(one.means), deviations: floats(one.deviations) }]));
  const length = slices?.grids.reduce((sum, grid) => sum + grid.values.length, 0);
  let [output, drawn] = [outputs.values().next().value, null];

  // Where the slices of a row are, or -1.
  const placeOf = (row) => slices.rows.indexOf(order.values[row] - 1);

  function curves(row) {
    let start = placeOf(row) * length;
    return slices.grids.map(({ name, values }) => {
      const [means, deviations] = [output.means, output.deviations].map((all) => [...all.slice(start, start + values.length)]);
      start += values.length;
      const edge = (sign) => means.map((mean, at) => Math.max(output.positive ? 0 : -Infinity, mean + sign * slices.band * deviations[at]));
      return { x: columns.get(name), values, means, lows: edge(-1), highs: edge(1) };
    });
  }

  // A shape for each run of points between gaps, since a fill would bridge them.
  function bands({ values, lows, highs }) {
    const runs = [[]];
    for (const at of values.keys()) Number.isFinite(lows[at]) ? runs.at(-1).push(at) : runs.push([]);
    return runs.filter((some) => some.length > 1).map((some) => ({
      mode: "none",
      fill: "toself",
      fillcolor: "#0072b229",
      hoverinfo: "skip",
      x: [...some, ...some.toReversed()].map((at) => values[at]),
      y: [...some.map((at) => lows[at]), ...some.toReversed().map((at) => highs[at])],
    }));
  }

  function panel(curve, row, range) {
    const { x, values, means, lows, highs } = curve;
    const y = columns.get(output.name);
    const gaps = (list) => list.map((value) => (Number.isFinite(value) ? value : null));
    const bars = { array: gaps(highs.map((high, at) => high - means[at])), arrayminus: gaps(lows.map((low, at) => means[at] - low)) };
    const look = x.options ? { mode: "markers", error_y: { ...bars, symmetric: false, color: BLUE, thickness: 1 } } : { mode: "lines" };
    const model = { ...look, x: values, y: gaps(means), line: { color: BLUE }, marker: { color: BLUE }, hoverinfo: "x+y" };
    const design = { ...dots(x, y, [row], { color: ORANGE, size: 9 }), hoverinfo: "x+y" };
    return [
      [...(x.options ? [] : bands(curve)), model, design],
      {
        xaxis: columnAxis(x, padded(extent(x, [row]), x.options ? 0.2 : 0.04)),
        yaxis: axis(y.label, { range }),
        shapes: y.limits.map((at) => guide("y", at, RED)),
      },
    ];
  }

  function draw() {
    const row = placeOf(pinned) < 0 ? run.pick : pinned;
    const lacking = row === pinned ? "" : ` The page has none through ${nameOf(pinned).toLowerCase()}.`;
    const poor = output.reliable ? "" : ` The model predicts ${output.name} badly: do not rely on these.`;
    $("slice-note").textContent = `Through ${nameOf(row).toLowerCase()}.${lacking}${poor}`;
    if (drawn === `${row} ${output.name}`) return;
    drawn = `${row} ${output.name}`;
    const all = curves(row);
    // One range for all, so that a flat slice looks flat.
    const heights = [columns.get(output.name).values[row], ...all.flatMap((curve) => [...curve.lows, ...curve.highs])].filter(Number.isFinite);
    const [low, high] = [Math.min(...heights), Math.max(...heights)];
    panels($("slice-plots"), all, (curve) => panel(curve, row, low < high ? padded([low, high]) : undefined));
  }

  if (slices) {
    chooser($("slice-output"), [...outputs.keys()], output.name, (name) => draw((output = outputs.get(name))));
    onPin.push(draw);
    draw();
  }
}
