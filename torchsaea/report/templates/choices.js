// What the reader has chosen, and the designs that follow from it.

const opening = {
  ...run.start,
  // By a column's name: a Set of the indices of options, or the least and greatest value.
  filters: new Map(),
  logs: new Set(run.columns.filter((column) => column.log).map((column) => column.name)),
  sort: null,
  zoom: null,
  // Until the reader keeps a design, the card has the run's pick.
  kept: null,
  // The design that others are set beside.
  reference: null,
  sliced: null,
  against: run.objectives[0],
  pages: {},
};
const state = { ...structuredClone(opening), ...recalled() };
const remember = () => store(state, opening);
const keptRow = () => state.kept ?? run.pick;

// The rows of the groups that are ticked, and those of them that pass the filters.
let ticked = [];
let selected = [];
const onChange = [];
const onKeep = [];
const onPoint = [];

// On a narrow screen the card is not beside the views, but beneath the one that was last used. See views.css.
const stacked = matchMedia("(max-width: 46rem)");

function passes(row, name, filter) {
  const value = columns.get(name).values[row];
  return filter instanceof Set ? filter.has(value) : value >= filter[0] && value <= filter[1];
}

// Filter a column by a stretch of its axis. A stretch with no option in it is no filter.
function filterBetween(column, low, high) {
  if (!column.options) {
    state.filters.set(column.name, [low, high]);
    return;
  }
  const within = [...column.options.keys()].filter((index) => index >= low && index <= high);
  if (within.length) state.filters.set(column.name, column.ordered ? [within[0], within.at(-1)] : new Set(within));
  else state.filters.delete(column.name);
}

function select() {
  const filters = [...state.filters];
  ticked = rows.filter((row) => state.groups.includes(groupOf(row)));
  selected = ticked.filter((row) => filters.every(([name, filter]) => passes(row, name, filter)));
}

function change(choices = {}) {
  Object.assign(state, choices);
  remember();
  select();
  for (const draw of onChange) draw();
  point(null);
}

// Show a design in every view. With null, the kept one.
function point(row) {
  // A stacked card that changed its height would move the view from under the pointer.
  const shownRow = stacked.matches ? keptRow() : (row ?? keptRow());
  for (const mark of onPoint) mark(shownRow);
}

// `source` is the element that was clicked. It stays in view with the card.
function keep(row, source) {
  if (row === null || row === undefined) return;
  const top = source.getBoundingClientRect().top;
  state.kept = row;
  lostDesigns.clear();
  remember();
  point(null);
  for (const draw of onKeep) draw(source, top);
}

// The rows that axes are fitted to: the front, until the reader asks for other groups.
const home = () => (String(state.groups) === String(run.start.groups) ? run.focus : ticked);
