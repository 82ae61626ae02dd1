// Parallel coordinates. Plotly's own need WebGL, and have neither hover nor logarithmic axes.
{
  const [node, lines, mark] = [$("parallel"), $("lines"), $("line")];
  const [TOP, HEIGHT, MOST_LINES] = [62, 230, 1200];
  let [axes, drawn, width, dragging] = [[], [], 0, false];

  const heightOf = ({ column, low, high }, value) => (along(column, value) - low) / (high - low);
  // A value off the axis is drawn just beyond its end.
  const yOf = (axis, value) => TOP + HEIGHT * (1 - Math.min(1.02, Math.max(-0.02, heightOf(axis, value))));
  const yAt = (axis, row) => yOf(axis, axis.column.values[row]);

  function valueAt({ column, low, high }, y) {
    const height = 1 - (y - TOP) / HEIGHT;
    if (height < 0 || height > 1) return height * Infinity;
    const digits = 3 + Math.max(0, Math.ceil(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low))));
    return Number(back(column, low + height * (high - low)).toPrecision(Math.min(digits, 17)));
  }

  function cleared(canvas) {
    Object.assign(canvas, { width: width * devicePixelRatio, height: (TOP + HEIGHT + 26) * devicePixelRatio });
    canvas.style.width = `${width}px`;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    return pen;
  }

  function stroke(pen, row, look) {
    Object.assign(pen, look).beginPath();
    let joined = false;
    for (const axis of axes) {
      const y = yAt(axis, row);
      if (!Number.isNaN(y)) pen[joined ? "lineTo" : "moveTo"](axis.x, y);
      joined = !Number.isNaN(y);
    }
    pen.stroke();
  }

  function drawLines() {
    const [pen, column] = [cleared(lines), columns.get(state.colour)];
    const [low, high] = extent(column, home());
    const chosen = new Set(selected);
    for (const row of evenly(ticked.filter((row) => !chosen.has(row)), MOST_LINES / 3)) {
      stroke(pen, row, { strokeStyle: "#e6e8eb" });
    }
    drawn = evenly(selected, MOST_LINES);
    const globalAlpha = Math.min(0.9, 5 / Math.sqrt(drawn.length));
    for (const row of drawn) {
      const height = Math.min(1, Math.max(0, heightOf({ column, low, high }, column.values[row])));
      const shade = SHADES[Math.round(height * (SHADES.length - 1))] ?? GREY;
      stroke(pen, row, { strokeStyle: groupOf(row) === "failed" ? RED : shade, globalAlpha, lineWidth: groupOf(row) === "front" ? 1.4 : 0.5 });
    }
    $("lines-note").textContent = drawn.length < selected.length ? `${drawn.length} of the lines are drawn.` : "";
  }

  function placed(className, y, text = "") {
    return element("span", { className, textContent: text, style: `top: ${y}px` });
  }

  // The options that are named on a column's axis, each as its index and its label.
  const optionLabels = (column) => evenly([...shortened(column.options ?? [], 22).entries()], 14);

  // Enough for the longest word of the name, and for the options' labels.
  function leastWidth(column) {
    const words = title(column).split(" ");
    const name = Math.max(widest(words, 600), textWidth(title(column), 600) / 2 + 12);
    const options = widest(optionLabels(column).map(([, text]) => text));
    return Math.max(56, Math.min(name + 6, 150), options + 12);
  }

  // The stretches of an axis that its filter lets through, each as the pixels of its top and bottom.
  function brushed(axis) {
    const { column } = axis;
    const filter = state.filters.get(column.name);
    if (!filter) return [];
    const ranges = filter instanceof Set ? [...filter].map((index) => [index, index]) : [filter];
    // An option's label would hide a brush that did not reach beyond it.
    const beyond = column.options ? 11 : 0;
    const pixel = (end) => yOf(axis, isLog(column) ? Math.max(end, 1e-300) : end);
    return ranges.map(([low, high]) => [pixel(high) - beyond, pixel(low) + beyond]);
  }

  function axisNode(axis) {
    const { column, low, high } = axis;
    const remove = () => change({ axes: state.axes.filter((name) => name !== column.name) });
    const track = placed("track", TOP - 8);
    const brushes = placed("brushes", 0);
    const labels = column.options
      ? optionLabels(column).map(([at, text]) => placed("option", yOf(axis, at), text))
      : [placed("end", TOP - 21, short(back(column, high), 4)), placed("end", TOP + HEIGHT + 6, short(back(column, low), 4))];
    const limits = column.limits.filter((at) => Math.abs(heightOf(axis, at) - 0.5) <= 0.6);

    function drawBrush() {
      const brush = ([top, bottom]) => element("span", { className: "brush", style: `top: ${top}px; height: ${bottom - top}px` });
      brushes.replaceChildren(...brushed(axis).map(brush));
    }

    track.onpointerdown = (down) => {
      // A finger scrolls the page.
      if (down.pointerType === "touch") return;
      const yIn = (event) => event.clientY - node.getBoundingClientRect().top;
      const start = yIn(down);
      track.setPointerCapture(down.pointerId);
      let hasMoved = false;
      dragging = true;
      // A click clears the filter.
      track.onpointerup = () => hasMoved || state.filters.delete(column.name);
      track.onpointermove = (move) => {
        if (Math.abs(yIn(move) - start) < 3) return;
        hasMoved = true;
        filterBetween(column, ...[Math.max, Math.min].map((end) => valueAt(axis, end(start, yIn(move)))));
        select();
        drawBrush();
        drawLines();
      };
      track.onlostpointercapture = () => {
        dragging = false;
        change();
      };
    };
    drawBrush();
    const name = element("span", { className: "name", title: title(column) }, withoutMiddle(title(column), 34));
    const button = element("button", { onclick: remove, title: `Remove the axis ${column.name}` }, "×");
    const parts = [name, button, track, brushes, ...labels, ...limits.map((at) => placed("limit", yOf(axis, at)))];
    const made = element("div", { className: `axis ${column.role}`, style: `width: ${axis.width}px` }, ...parts);
    made.dataset.name = column.name;
    return made;
  }

  function draw() {
    axes = state.axes.map((name) => columns.get(name)).map((column) => {
      const [low, high] = extent(column, ticked);
      return { column, low, high, width: leastWidth(column) };
    });
    const needed = axes.reduce((sum, axis) => sum + axis.width, 0);
    const spare = Math.max(0, node.parentNode.clientWidth - needed) / axes.length;
    width = 0;
    for (const axis of axes) {
      axis.width = Math.floor(axis.width + spare);
      axis.x = width + axis.width / 2;
      width += axis.width;
    }
    $("sideways-note").hidden = needed <= node.parentNode.clientWidth;
    $("axes").replaceChildren(...axes.map(axisNode));
    drawLines();
    const others = plottable.map((column) => column.name).filter((name) => !state.axes.includes(name));
    chooser($("add-axis"), others, null, (name) => change({ axes: [...state.axes, name] }));
    $("add-axis").selectedIndex = -1;
  }

  // The row whose line passes within a few pixels of the pointer, or null.
  function nearest(event) {
    const box = node.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const left = axes.findLast((axis) => axis.x <= x);
    const right = axes.find((axis) => axis.x >= x);
    const share = left === right ? 0 : (x - left?.x) / (right?.x - left?.x);
    let [best, least] = [null, 8];
    for (const row of left && right ? drawn : []) {
      const distance = Math.abs(yAt(left, row) + share * (yAt(right, row) - yAt(left, row)) - y);
      if (distance < least) [best, least] = [row, distance];
    }
    return best;
  }

  node.onpointermove = (event) => dragging || event.pointerType === "touch" || point(nearest(event));
  node.onpointerleave = () => point(null);
  node.onclick = (event) => event.target.matches(".axis") && keep(nearest(event), node);
  onNewWidth(node.parentNode, () => {
    draw();
    point(null);
  });
  onChange.push(draw);
  onPoint.push((row) => {
    const pen = cleared(mark);
    stroke(pen, row, { strokeStyle: "white", lineWidth: 5 });
    stroke(pen, row, { strokeStyle: ORANGE, lineWidth: 2.5 });
  });
}
