// The reader's choices outlast a reload of the tab. The run may have grown meanwhile, so designs are stored by their
// rows of the history, and options by their values.

const STORAGE_KEY = `torchsaea ${location.pathname}`;
const DESIGN_KEYS = ["kept", "reference"];
// The names of the designs that were kept or compared before the reload, and that the page no longer has.
const lostDesigns = new Set();

function storable(state) {
  const design = (row) => (row === null ? null : { row: historyRow(row), name: nameOf(row) });
  const filters = [...state.filters].map(([name, filter]) => {
    const { jsonOptions } = columns.get(name);
    // As text, since JSON has no infinity.
    const values = [...filter].map((value) => jsonOptions?.[value] ?? String(value));
    return { name, values, isSet: filter instanceof Set };
  });
  return { ...state, filters, logs: [...state.logs], kept: design(state.kept), reference: design(state.reference) };
}

// Only what the reader changed is stored, so that the rest follows the run.
function store(state, opening) {
  const unchanged = storable(opening);
  const changed = Object.entries(storable(state)).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(unchanged[key]));
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ names: [...columns.keys()], choices: Object.fromEntries(changed) }));
  } catch {
    // A browser may forbid storage. The page then works as usual, but forgets.
  }
}

function recalledFilters(stored) {
  const filters = new Map();
  for (const { name, values, isSet } of stored) {
    const { jsonOptions, ordered } = columns.get(name);
    const indices = values.map((value) => jsonOptions?.indexOf(value) ?? -1);
    if (jsonOptions && !ordered && isSet) filters.set(name, new Set(indices.filter((index) => index >= 0)));
    if (jsonOptions && ordered && !isSet && !indices.includes(-1)) filters.set(name, indices);
    if (!jsonOptions && !isSet && !values.map(Number).includes(NaN)) filters.set(name, values.map(Number));
  }
  return filters;
}

function recalled() {
  let stored = null;
  try {
    stored = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
  } catch {
    // As in `store`.
  }
  if (!stored) return {};
  // After a revision that removed a column, only the designs are recalled.
  const choices = stored.names.every((name) => columns.has(name)) ? { ...stored.choices } : {};
  if (choices.filters) choices.filters = recalledFilters(choices.filters);
  if (choices.logs) choices.logs = new Set(choices.logs);
  for (const key of DESIGN_KEYS) {
    const design = stored.choices[key];
    if (!design) continue;
    choices[key] = rows.find((row) => historyRow(row) === design.row && nameOf(row) === design.name) ?? null;
    if (choices[key] === null) lostDesigns.add(design.name);
  }
  return choices;
}
