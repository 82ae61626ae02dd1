// The plots below the explorer.
{
  const small = { size: 6, color: BLUE, opacity: 0.7 };
  const readout = { hoverinfo: "x+y" };

  const trends = dataOf("trends");
  if (trends) {
    const front = evenly(rows.filter((row) => groupOf(row) === "front"), 300);
    const against = () => (run.objectives.includes(state.against) ? state.against : run.objectives[0]);
    const draw = () => {
      const x = columns.get(against());
      panels($("trend-plots"), paged("trend", trends, draw).map((name) => columns.get(name)), (y, width) => {
        const layout = {
          xaxis: columnAxis(x, padded(extent(x, front))),
          yaxis: columnAxis(y, padded(extent(y, front), 0.08)),
          shapes: y.options ? [] : y.bounds.map((bound) => guide("y", bound, GREY)),
        };
        return [[readableDots(x, y, front, small)], withRoom(layout, x, y, width)];
      });
    };
    chooser($("against"), run.objectives, against(), (name) => {
      state.against = name;
      remember();
      draw();
    });
    draw();
  }

  const accuracy = dataOf("accuracy");
  if (accuracy) {
    panels($("accuracy-plots"), accuracy, ({ name, actual, predicted, reliable, log }) => {
      const ends = [Math.min(...actual), Math.max(...actual)];
      const type = log ? "log" : "linear";
      return [
        [
          { mode: "lines", x: ends, y: ends, line: { color: GREY, width: 1 }, hoverinfo: "skip" },
          { mode: "markers", x: actual, y: predicted, marker: { ...small, size: 5, color: reliable ? BLUE : RED }, ...readout },
        ],
        { xaxis: axis(`${name}, actual`, { type }), yaxis: axis("predicted", { type }) },
      ];
    });
  }

  const failures = dataOf("failures");
  if (failures) {
    // Steps of the golden ratio spread the dots evenly over their band.
    const band = { values: rows.map((row) => (groupOf(row) === "failed") + 0.6 * (((row * 0.618034) % 1) - 0.5)) };
    const where = (failed) => evenly(rows.filter((row) => (groupOf(row) === "failed") === failed), 400);
    const draw = () =>
      panels($("failure-plots"), failures.map((name) => columns.get(name)), (x, width) => {
        const traces = [GREY, RED].map((color) => {
          const some = where(color === RED);
          const hovertext = some.map((row) => hoverText(shown(x, row)));
          return { ...dots(x, band, some, { ...small, size: 5, color }), hovertext, hoverinfo: "text" };
        });
        const layout = {
          xaxis: columnAxis(x, x.options ? [-0.5, x.options.length - 0.5] : padded(extent(x, rows), 0.04)),
          yaxis: axis("", { tickvals: [0, 1], ticktext: ["worked", "failed"], range: [-0.5, 1.5], showgrid: false }),
        };
        return [traces, withRoom(layout, x, null, width)];
      });
    draw();
  }

  const progress = dataOf("progress");
  if (progress) {
    const { name, x, y, steps, revisions } = progress;
    const curve = { mode: "lines", x, y, line: { color: BLUE, shape: steps ? "hv" : "linear" }, ...readout };
    const places = [...new Set(revisions.map((revision) => revision.x))];
    const annotations = places.map((at) => ({
      text: revisions.filter((revision) => revision.x === at).map((revision) => revision.number).join(", "),
      ...{ x: at, y: 0, yref: "paper", xanchor: "right", yanchor: "bottom", showarrow: false, font: { color: ORANGE } },
    }));
    const marks = { shapes: places.map((at) => guide("x", at, ORANGE)), annotations };
    plot($("progress-plot"), [curve], { xaxis: axis("Evaluations", { rangemode: "tozero" }), yaxis: axis(name), ...marks });
  }
}
