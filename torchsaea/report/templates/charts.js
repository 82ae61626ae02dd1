// The plots below the explorer.
{
  const PANELS = 8;
  const small = { size: 6, color: BLUE, opacity: 0.7 };
  const readout = { hoverinfo: "x+y" };

  const trends = dataOf("trends");
  if (trends) {
    const front = evenly(rows.filter((row) => groupOf(row) === "front"), 300);
    let [against, first] = [run.objectives[0], 0];
    const draw = () => {
      const x = columns.get(against);
      panels($("trend-plots"), trends.slice(first, first + PANELS).map((name) => columns.get(name)), (y) => [
        [{ ...dots(x, y, front, small), ...readout }],
        {
          xaxis: columnAxis(x, padded(extent(x, front))),
          yaxis: columnAxis(y, padded(extent(y, front), 0.08)),
          shapes: y.options ? [] : y.bounds.map((bound) => guide("y", bound, GREY)),
        },
      ]);
      $("trend-range").textContent = `${first + 1} to ${Math.min(first + PANELS, trends.length)} of ${trends.length}`;
      [$("earlier").disabled, $("later").disabled] = [first === 0, first + PANELS >= trends.length];
    };
    chooser($("against"), run.objectives, against, (name) => draw((against = name)));
    $("earlier").onclick = () => draw((first -= PANELS));
    $("later").onclick = () => draw((first += PANELS));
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
    panels($("failure-plots"), failures.map((name) => columns.get(name)), (x) => [
      [GREY, RED].map((color) => ({ ...dots(x, band, where(color === RED), { ...small, size: 5, color }), hoverinfo: "x" })),
      {
        xaxis: columnAxis(x, padded(extent(x, rows), x.options ? 0.2 : 0.04)),
        yaxis: axis("", { tickvals: [0, 1], ticktext: ["worked", "failed"], range: [-0.5, 1.5], showgrid: false }),
      },
    ]);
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
