// The run's designs, and how their values are written. A `row` is a design's place in the page's columns.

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
const order = run.columns.find((column) => column.role === "order").values;
const ofRole = (...roles) => roles.flatMap((role) => run.columns.filter((column) => column.role === role));

// The row of evaluations.csv, from 0. Unlike a place in the page, it stays the same while the run grows.
const historyRow = (row) => order[row] - 1;
// Earlier data has no id, so it goes by the number that the commands take as --row.
const nameOf = (row) => (ids[row] < 0 ? `Imported row ${historyRow(row)}` : `Design ${ids[row]}`);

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
const tag = (text, kind = "") => element("span", { className: `tag ${kind}` }, text);
const evenly = (list, most) =>
  list.length <= most ? list : Array.from({ length: most }, (_, i) => list[Math.floor((i * list.length) / most)]);
