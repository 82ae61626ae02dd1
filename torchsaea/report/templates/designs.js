// The run's designs, what the reader has chosen among them, and what the views share.

const $ = (id) => document.getElementById(id);
const dataOf = (view) => JSON.parse($(`data-${view}`)?.textContent ?? "null");
const run = dataOf("explore");

function floats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(bytes.buffer);
}

// A column of text has `options`, and its values are their indices. NaN is a value that is not known.
for (const column of run.columns) Object.assign(column, { values: floats(column.values), wild: new Set(column.wild) });
const columns = new Map(run.columns.map((column) => [column.name, column]));
const plottable = run.columns.filter((column) => column.role !== "status");
const rows = run.group.map((_, row) => row);
const groupOf = (row) => run.groups[run.group[row]];
const ids = run.columns.find((column) => column.role === "id").values;
const nameOf = (row) => (ids[row] < 0 ? "Earlier data" : `Design ${ids[row]}`);

// A page that reloads itself keeps the reader's choices, unless they name a column that has gone.
const kept = history.state?.choices;
const state = kept?.names.every((name) => columns.has(name)) ? kept : {
  ...run.start,
  names: [...columns.keys()],
  ranges: new Map(),
  logs: new Set(run.columns.filter((column) => column.log).map((column) => column.name)),
  sort: null,
  zoom: null,
};
addEventListener("reloading", () => history.replaceState({ choices: state }, ""));

let [ticked, selected, pinned] = [[], [], run.pick];
// The design that others are set beside, if any.
let reference = null;
const onPin = [];
const onChange = [];
const onPoint = [];

function select() {
  const ranges = [...state.ranges].map(([name, range]) => [columns.get(name).values, ...range]);
  ticked = rows.filter((row) => state.groups.includes(groupOf(row)));
  selected = ticked.filter((row) => ranges.every(([values, low, high]) => values[row] >= low && values[row] <= high));
}

function change(choices = {}) {
  Object.assign(state, choices);
  select();
  for (const draw of onChange) draw();
  point(null);
}

// Show a design in every view. With null, the pinned one.
function point(row) {
  for (const mark of onPoint) mark(row ?? pinned);
}

function pin(row) {
  pinned = row ?? pinned;
  point(null);
  for (const draw of onPin) draw();
}

// The rows that axes are fitted to: the front, until the reader asks for other groups.
const home = () => (String(state.groups) === String(run.start.groups) ? run.focus : ticked);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function chooser(select, names, chosen, choose) {
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  select.onchange = () => choose(select.value);
}

function short(value, digits = 5) {
  if (Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e7) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return size < 1e-3 || size >= 1e7 ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

const shown = (column, row) => column.options?.[column.values[row]] ?? short(column.values[row]);
const title = (column) => (column.direction ? `${column.label} (${column.direction})` : column.label);
const canBeLog = (column) => !column.options && column.values.some((value) => value > 0);
const isLog = (column) => state.logs.has(column.name);
// To and from the position along an axis.
const along = (column, value) => (!isLog(column) ? value : value > 0 ? Math.log10(value) : NaN);
const back = (column, position) => (isLog(column) ? 10 ** position : position);
const evenly = (list, most) =>
  list.length <= most ? list : Array.from({ length: most }, (_, i) => list[Math.floor((i * list.length) / most)]);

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
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function axis(text, more = {}) {
  const look = { gridcolor: "#eceef1", linecolor: GREY, zeroline: false, exponentformat: "e", automargin: false };
  // Left alone, a logarithmic axis prints 200 and 500 as a small 2 and 5, and crowds a decade or two with every digit.
  const decades = more.range ? more.range[1] - more.range[0] : 2;
  if (more.type === "log") Object.assign(look, { tickformat: ".6~g", nticks: decades >= 1 && decades <= 2 ? 3 : 6 });
  return { ...look, title: { text: plain(clipped(text, 44)), standoff: 6 }, ...more };
}

function columnAxis(column, range) {
  const texts = column.options?.map((option) => plain(clipped(option, 9)));
  const ticks = texts && { tickvals: evenly([...texts.keys()], 15), ticktext: evenly(texts, 15) };
  return axis(title(column), { type: isLog(column) ? "log" : "linear", range, ...ticks });
}

// A dashed line across a plot, where its axis "x" or "y" has this value.
function guide(letter, value, color) {
  const other = letter === "x" ? "y" : "x";
  const ends = { [`${letter}0`]: value, [`${letter}1`]: value, [`${other}0`]: 0, [`${other}1`]: 1 };
  return { type: "line", ...ends, [`${other}ref`]: "paper", line: { color, width: 1, dash: "dash" } };
}

const MARGIN = { l: 68, r: 14, t: 12, b: 46, autoexpand: false };

function plot(node, traces, layout, modeBarButtons = null) {
  const font = { family: "system-ui, sans-serif", size: 12, color: INK };
  const look = { font, margin: MARGIN, showlegend: false, hovermode: "closest" };
  const bar = modeBarButtons ? { modeBarButtons, displayModeBar: true } : { displayModeBar: false };
  return Plotly.react(node, traces, { ...look, ...layout }, { responsive: true, displaylogo: false, ...bar });
}

function panels(node, list, draw) {
  for (const old of [...node.children]) Plotly.purge(old);
  node.replaceChildren(...list.map(() => element("div")));
  // One at a time, so that the page answers the reader meanwhile.
  [...node.children].forEach((panel, index) => setTimeout(() => panel.isConnected && plot(panel, ...draw(list[index]))));
}

function dots(x, y, some, marker) {
  const [xs, ys] = [x, y].map((column) => some.map((row) => column.values[row]));
  return { type: "scatter", mode: "markers", x: xs, y: ys, customdata: some, marker, hoverinfo: "none" };
}
