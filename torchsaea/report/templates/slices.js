// The models' slices through the design that is kept.
{
  const slices = dataOf("slices");
  const outputs = new Map(slices?.outputs.map((one) => [one.name, { ...one, means: floats(one.means), deviations: floats(one.deviations) }]));
  const chosenOutput = () => outputs.get(state.sliced) ?? outputs.values().next().value;
  const gaps = (list) => list.map((value) => (Number.isFinite(value) ? value : null));
  let drawn = null;

  // By the row of the history: how many variables it has slices for, and where their numbers start.
  const designs = new Map();
  let total = 0;
  for (const { row, count } of slices?.designs ?? []) {
    designs.set(row, { count, start: total });
    for (const grid of slices.grids.slice(0, count)) total += grid.values.length;
  }

  function curves(row, output) {
    let { count, start } = designs.get(historyRow(row));
    return slices.grids.slice(0, count).map((grid) => {
      const [means, deviations] = [output.means, output.deviations].map((all) => [...all.slice(start, start + grid.values.length)]);
      start += grid.values.length;
      const edge = (sign) => means.map((mean, at) => Math.max(output.positive ? 0 : -Infinity, mean + sign * slices.band * deviations[at]));
      return { ...grid, x: columns.get(grid.name), y: columns.get(output.name), means, lows: edge(-1), highs: edge(1) };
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

  function whyEmpty({ x }, row) {
    const note = { text: "Inactive in this design", x: 0.5, y: 0.5, xref: "paper", yref: "paper", showarrow: false, bgcolor: "white" };
    return Number.isNaN(x.values[row]) ? [note] : [];
  }

  function numberPanel(curve, row, range) {
    const { x, y, values, means } = curve;
    const model = { mode: "lines", x: values, y: gaps(means), line: { color: BLUE }, hoverinfo: "x+y" };
    const design = readableDots(x, y, [row], { color: ORANGE, size: 9 });
    const layout = {
      xaxis: columnAxis(x, padded(extent(x, [row]), 0.04)),
      yaxis: axis(y.label, { range }),
      shapes: y.limits.map((at) => guide("y", at, RED)),
      annotations: whyEmpty(curve, row),
    };
    return [[...bands(curve), model, design], layout];
  }

  // Where each option's dot goes, in pixels from the top, if its whole name is written above it.
  function optionsInRows(labels, width) {
    const LINE = 16;
    const places = [];
    const annotations = [];
    let height = 0;
    for (const label of labels) {
      const lines = wrapped(label, width - 8);
      const text = lines.map(plain).join("<br>");
      annotations.push({ text, x: 0, xref: "paper", xanchor: "left", y: height, yanchor: "top", align: "left", showarrow: false });
      height += LINE * (lines.length + 1) + 4;
      places.push(height - LINE / 2 - 2);
    }
    return { places, annotations, height };
  }

  // The options stand side by side if their whole names fit so. Otherwise each has a row, and the output goes across.
  function optionPanel(curve, row, range, width) {
    const { x, y, options, jsonOptions, count, means, lows, highs } = curve;
    const isAcross = !fitSideBySide(options, width - MARGIN.l - MARGIN.r);
    const [optionAxis, outputAxis] = isAcross ? ["y", "x"] : ["x", "y"];
    const margin = isAcross ? { ...MARGIN, l: 28 } : MARGIN;
    const inRows = isAcross ? optionsInRows(options, width - margin.l - margin.r) : null;
    const places = inRows?.places ?? [...options.keys()];

    const bars = { array: gaps(highs.map((high, at) => high - means[at])), arrayminus: gaps(lows.map((low, at) => means[at] - low)) };
    const trace = (at, values, labels, marker) => {
      const hovertext = values.map((value, index) => hoverText(`${labels[index]}, ${short(value)}`));
      return { mode: "markers", [optionAxis]: at, [outputAxis]: gaps(values), marker, hovertext, hoverinfo: "text" };
    };
    const model = trace(places, means, options, { color: BLUE });
    model[`error_${outputAxis}`] = { ...bars, symmetric: false, color: BLUE, thickness: 1 };
    const own = jsonOptions.indexOf(x.jsonOptions[x.values[row]]);
    const design = own < 0 ? [] : [trace([places[own]], [y.values[row]], [options[own]], { color: ORANGE, size: 9 })];

    const name = count > options.length ? `${x.label}, ${options.length} of ${count}` : x.label;
    const ticks = isAcross
      ? { tickvals: places, showticklabels: false, range: [inRows.height, 0] }
      : { tickvals: places, ticktext: options.map(plain), tickangle: 0, range: [-0.5, options.length - 0.5] };
    const layout = {
      [`${optionAxis}axis`]: axis(name, ticks),
      [`${outputAxis}axis`]: axis(y.label, { range, showgrid: !isAcross }),
      shapes: y.limits.map((at) => guide(outputAxis, at, RED)),
      annotations: [...(inRows?.annotations ?? []), ...whyEmpty(curve, row)],
      margin,
    };
    return [[model, ...design], layout, inRows && inRows.height + margin.t + margin.b];
  }

  function explain(row, output) {
    const name = (one) => nameOf(one).toLowerCase();
    const { count } = designs.get(historyRow(row));
    const sentences = [`Through ${name(row)}.`];
    if (row !== keptRow()) sentences.push(`The page has none through ${name(keptRow())}.`);
    if (count < slices.grids.length) {
      sentences.push(`The page has its ${count} most important variables, and all ${slices.grids.length} for ${name(run.pick)}.`);
    }
    if (!output.reliable) sentences.push(`The model predicts ${output.name} badly: do not rely on these.`);
    $("slice-note").textContent = sentences.join(" ");
  }

  function draw() {
    const row = designs.has(historyRow(keptRow())) ? keptRow() : run.pick;
    const output = chosenOutput();
    explain(row, output);
    const key = JSON.stringify([row, output.name, state.pages.slice, $("slice-plots").clientWidth]);
    if (drawn === key) return;
    drawn = key;
    const all = curves(row, output);
    // One range for all, so that a flat slice looks flat.
    const heights = [all[0].y.values[row], ...all.flatMap((curve) => [...curve.lows, ...curve.highs])].filter(Number.isFinite);
    const [low, high] = [Math.min(...heights), Math.max(...heights)];
    const range = low < high ? padded([low, high]) : undefined;
    panels($("slice-plots"), paged("slice", all, draw), (curve, width) => (curve.options ? optionPanel : numberPanel)(curve, row, range, width));
  }

  if (slices) {
    chooser($("slice-output"), [...outputs.keys()], chosenOutput().name, (name) => {
      state.sliced = name;
      remember();
      draw();
    });
    onKeep.push(draw);
    onNewWidth($("slice-plots"), draw);
    draw();
  }
}
