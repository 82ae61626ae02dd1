// What the plots share: scales, colours, axes and small panels.

const canBeLog = (column) => !column.options && column.values.some((value) => value > 0);
const isLog = (column) => state.logs.has(column.name);
// To and from the position along an axis.
const along = (column, value) => (!isLog(column) ? value : value > 0 ? Math.log10(value) : NaN);
const back = (column, position) => (isLog(column) ? 10 ** position : position);

// The least and greatest position of some rows, without wild values, and with a variable's bounds.
function extent(column, some) {
  const positions = (list) =>
    list.filter((row) => !column.wild.has(row)).map((row) => along(column, column.values[row])).filter(Number.isFinite);
  const ends = (column.bounds ?? []).map((bound) => along(column, bound)).filter(Number.isFinite);
  const found = Float64Array.from([...positions(column.role === "order" ? rows : some), ...ends]).sort();
  if (found[0] < found.at(-1)) return [found[0], found.at(-1)];
  const all = Float64Array.from(positions(rows)).sort();
  const middle = all[all.length >> 1] ?? 0;
  const centre = found[0] ?? middle;
  const reach = Math.abs(middle - centre) || (all.at(-1) - all[0]) / 2 || Math.abs(centre) / 10 || 1;
  return [centre - reach, centre + reach];
}

const padded = ([low, high], share = 0.06) => [low - share * (high - low), high + share * (high - low)];

const [BLUE, ORANGE, RED, GREY, INK] = ["#0072b2", "#d55e00", "#c5221f", "#b4b9c0", "#3c4043"];
// Viridis, short of its yellow, which is faint on white.
const SHADES = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39"];

// Plotly reads a few HTML tags in any text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Plotly would take a swipe for a zoom, and the page could not be scrolled. A tap still reaches it, as a click.
for (const kind of ["touchstart", "touchmove", "touchend"]) {
  const hideFromPlotly = (event) => event.target.closest(".js-plotly-plot") && event.stopPropagation();
  addEventListener(kind, hideFromPlotly, { capture: true, passive: true });
}

const MARGIN = { l: 68, r: 14, t: 12, b: 46, autoexpand: false };
// More characters in an option's label would leave little room for the plot.
const TICK_LENGTH = 16;

function axis(text, more = {}) {
  const look = { gridcolor: "#eceef1", linecolor: GREY, zeroline: false, exponentformat: "e", automargin: false };
  // Left alone, a logarithmic axis prints 200 and 500 as a small 2 and 5, and crowds a decade or two with every digit.
  const decades = more.range ? more.range[1] - more.range[0] : 2;
  if (more.type === "log") Object.assign(look, { tickformat: ".6~g", nticks: decades >= 1 && decades <= 2 ? 3 : 6 });
  return { ...look, title: { text: plain(withoutMiddle(text, 36)), standoff: 6, font: { size: 13 } }, ...more };
}

const tickLabels = (column) => shortened(column.options, TICK_LENGTH);
const fitSideBySide = (labels, width) => labels.length * (widest(labels) + 6) <= width;

function columnAxis(column, range) {
  const look = { type: isLog(column) ? "log" : "linear", range };
  if (column.options) {
    const labels = tickLabels(column).map(plain);
    Object.assign(look, { tickvals: evenly([...labels.keys()], 12), ticktext: evenly(labels, 12), tickangle: 0 });
  }
  return axis(title(column), look);
}

// Gives a layout the margins that the labels of options need. `x` and `y` are its columns, and `width` is its node's.
function withRoom(layout, x, y, width) {
  const margin = { ...(layout.margin ?? MARGIN) };
  const xaxis = { ...layout.xaxis };
  if (y?.options) margin.l = Math.max(margin.l, widest(tickLabels(y)) + 34);
  if (x.options && !fitSideBySide(evenly(tickLabels(x), 12), 0.85 * (width - margin.l - margin.r))) {
    xaxis.tickangle = -90;
    margin.b = widest(tickLabels(x)) + 34;
  }
  return { ...layout, margin, xaxis };
}

// A dashed line across a plot, where its axis "x" or "y" has this value.
function guide(letter, value, color) {
  const other = letter === "x" ? "y" : "x";
  const ends = { [`${letter}0`]: value, [`${letter}1`]: value, [`${other}0`]: 0, [`${other}1`]: 1 };
  return { type: "line", ...ends, [`${other}ref`]: "paper", line: { color, width: 1, dash: "dash" } };
}

function plot(node, traces, layout, modeBarButtons = null) {
  const font = { family: "system-ui, sans-serif", size: 12, color: INK };
  const look = { font, margin: MARGIN, showlegend: false, hovermode: "closest" };
  const bar = modeBarButtons ? { modeBarButtons, displayModeBar: true } : { displayModeBar: false };
  return Plotly.react(node, traces, { ...look, ...layout }, { responsive: true, displaylogo: false, ...bar });
}

// By each panel that is still empty, the function that draws it.
const waiting = new Map();

function drawPanel(panel) {
  // A panel that is hidden or replaced has no size to be drawn at.
  if (!panel.clientWidth) return;
  waiting.get(panel)?.();
  forgetPanel(panel);
}

function forgetPanel(panel) {
  waiting.delete(panel);
  approaching.unobserve(panel);
}

// One at a time, so that the page answers the reader meanwhile.
const drawSoon = (panel, delay = 0) => setTimeout(() => drawPanel(panel), delay);
const approaching = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => drawSoon(entry.target)),
  { rootMargin: "100px" },
);
addEventListener("beforeprint", () => [...waiting.keys()].forEach(drawPanel));

// A small plot for each item. `draw(item, width)` gives its traces, its layout and, if it needs more room, a height.
// Panels that replace others are drawn only when they near the screen, or each kept design would cost a second.
function panels(node, list, draw) {
  const isFirstTime = !node.children.length;
  for (const old of [...node.children]) {
    forgetPanel(old);
    Plotly.purge(old);
  }
  node.replaceChildren(...list.map(() => element("div")));
  for (const [index, panel] of [...node.children].entries()) {
    const [traces, layout, height] = draw(list[index], panel.clientWidth);
    const extra = (layout.margin?.b ?? MARGIN.b) - MARGIN.b;
    panel.style.height = `${height ?? panel.clientHeight + extra}px`;
    waiting.set(panel, () => plot(panel, traces, layout));
    approaching.observe(panel);
    if (isFirstTime) drawSoon(panel, 500);
  }
}

// Calls `draw` whenever the node's width changes. A phone's keyboard changes only the window's height.
function onNewWidth(node, draw) {
  let width = node.clientWidth;
  const observer = new ResizeObserver(() => {
    if (node.clientWidth === width) return;
    width = node.clientWidth;
    // Drawing changes the node's height, which a browser does not allow while it reports sizes.
    if (width) setTimeout(draw);
  });
  observer.observe(node);
}

// The items of a list that the `pager` macro called `name` shows now. Its buttons call `draw`.
function paged(name, list, draw) {
  const SIZE = 12;
  const wanted = state.pages[name] ?? 0;
  const first = wanted < list.length ? wanted : 0;
  const last = Math.min(first + SIZE, list.length);
  const turnTo = (start) => () => {
    state.pages = { ...state.pages, [name]: start };
    remember();
    draw();
  };
  $(`${name}-pager`).hidden = list.length <= SIZE;
  $(`${name}-range`).textContent = `${first + 1} to ${last} of ${list.length}`;
  Object.assign($(`${name}-earlier`), { disabled: first === 0, onclick: turnTo(first - SIZE) });
  Object.assign($(`${name}-later`), { disabled: last === list.length, onclick: turnTo(last) });
  return list.slice(first, last);
}

function dots(x, y, some, marker) {
  const [xs, ys] = [x, y].map((column) => some.map((row) => column.values[row]));
  return { type: "scatter", mode: "markers", x: xs, y: ys, customdata: some, marker, hoverinfo: "none" };
}

// Dots that tell their values, with the options' whole names, to whoever hovers over them.
function readableDots(x, y, some, marker) {
  const hovertext = some.map((row) => hoverText(`${shown(x, row)}, ${shown(y, row)}`));
  return { ...dots(x, y, some, marker), hovertext, hoverinfo: "text" };
}

const hoverText = (text) => wrapped(text, 180).map(plain).join("<br>");
