// The card, which has one design or two side by side.
{
  const card = $("card");
  const parts = [ofRole("objective", "output"), ofRole("variable")];
  // A longer name or value gets a line of its own in a comparison.
  const LONG_TEXT = 9;
  const tagOf = (row) => tag(row === run.pick ? run.pickName : groupOf(row), groupOf(row));
  const note = (text, className = "note") => element("p", { className }, text);
  let drawn = null;

  function howMeasured(row) {
    const count = run.measurements[row];
    const estimates = `The values of ${run.estimated} are a model's estimates.`;
    if (count && run.estimated) return [count > 1 ? `${estimates} Any others are means of ${count} measurements.` : estimates];
    return count > 1 ? [`The outputs are means of ${count} measurements.`] : [];
  }

  function whyNotSelected(row) {
    const names = [...state.filters].filter(([name, filter]) => !passes(row, name, filter)).map(([name]) => name);
    if (names.length) return [`Not selected: it is outside your filter on ${names.join(" and on ")}.`];
    return state.groups.includes(groupOf(row)) ? [] : [`Not selected: “${groupOf(row)}” is not ticked.`];
  }

  function notes(row, prefix = "") {
    const remarks = [...howMeasured(row), ...(run.remarks[row] ?? [])];
    return [...whyNotSelected(row).map((text) => note(prefix + text, "warning")), ...remarks.map((text) => note(prefix + text))];
  }

  function alone(row) {
    const entry = (column) => element("div", {}, element("dt", {}, title(column)), element("dd", {}, shown(column, row)));
    const lists = parts.map((some) => element("dl", {}, ...some.map(entry)));
    return [element("h3", {}, `${nameOf(row)} `, tagOf(row)), ...notes(row), ...lists];
  }

  // The text and the class of a change: in per cent, unless that would mean nothing.
  function difference(column, from, to) {
    if (column.options || Number.isNaN(to - from)) return ["differs", "other"];
    const size = from * to > 0 ? `${short((100 * Math.abs(to - from)) / Math.abs(from), 2)}%` : short(Math.abs(to - from), 2);
    if (!column.direction) return [`${to > from ? "+" : "−"}${size}`, ""];
    const verdict = to > from === (column.direction === "max") ? "better" : "worse";
    return [`${size} ${verdict}`, verdict];
  }

  function comparedLine(column, both) {
    const [from, to] = both.map((row) => column.values[row]);
    const isSame = from === to || Object.is(from, to);
    const [text, verdict] = isSame ? ["", ""] : difference(column, from, to);
    const values = both.map((row) => shown(column, row));
    const line = element("tr", { className: isSame ? "same" : "" }, element("th", { scope: "row" }, column.label));
    line.append(...values.map((value) => element("td", {}, value)), element("td", { className: verdict }, text));
    line.classList.toggle("long", [column.label, ...values].some((one) => one.length > LONG_TEXT));
    return line;
  }

  function sideBySide(row) {
    const both = [state.reference, row];
    const glyphs = ["□", "◯"];
    const head = (...children) => element("th", { scope: "col" }, ...children);
    const names = both.map((one, side) => head(`${glyphs[side]} ${nameOf(one)} `, tagOf(one)));
    const heads = element("thead", {}, element("tr", {}, head(), ...names, head("Change")));
    const bodies = parts.map((some) => element("tbody", {}, ...some.map((column) => comparedLine(column, both))));
    return [element("table", { className: "pair" }, heads, ...bodies), ...both.flatMap((one, side) => notes(one, `${glyphs[side]} `))];
  }

  // Many variables do not fit the window, and some systems show no scroll bar.
  function tellOfMore() {
    const { scrollHeight, scrollTop, clientHeight } = $("design");
    $("card-more").hidden = scrollHeight <= clientHeight + 1;
    $("card-more").style.visibility = scrollTop + clientHeight < scrollHeight - 2 ? "visible" : "hidden";
  }

  function draw(row) {
    card.hidden = row === null;
    // Drawing the same design again would undo a selection of its text.
    if (row === null || row === drawn) return;
    drawn = row;
    const lost = [...lostDesigns].map((name) => note(`${name}, which you had chosen, is no longer on this page.`, "warning"));
    $("design").replaceChildren(...(state.reference === null ? alone(row) : sideBySide(row)), ...lost);
    $("compare").textContent = state.reference === null ? "Compare others with it" : "Stop comparing";
    $("copy").textContent = state.reference === null ? "Copy" : "Copy ◯";
    $("copied").hidden = true;
    $("card-more").hidden = true;
    tellOfMore();
  }

  // With every digit, and under the keys of `pick --json`. Python has written the options as JSON.
  function asJson(row) {
    const entry = ({ name, values, jsonOptions }) => `    ${JSON.stringify(name)}: ${jsonOptions?.[values[row]] ?? JSON.stringify(values[row])}`;
    const known = (some) => some.filter((column) => !Number.isNaN(column.values[row]));
    const [values, params] = parts.map((some) => `{\n${known(some).map(entry).join(",\n")}\n  }`);
    return `{\n  "id": ${ids[row]},\n  "row": ${historyRow(row)},\n  "params": ${params},\n  "values": ${values}\n}\n`;
  }

  async function copy() {
    const text = asJson(drawn);
    try {
      await navigator.clipboard.writeText(text);
      $("copy").textContent = "Copied";
    } catch {
      Object.assign($("copied"), { textContent: text, hidden: false });
      getSelection().selectAllChildren($("copied"));
      $("copy").textContent = "Press Ctrl-C to copy";
    }
  }

  // Scrolls to as much of the card as fits the window together with the `source`, whose top was at `top`.
  function bringIntoView(source, top) {
    const view = source.closest(".view");
    if (!stacked.matches && !view.contains($("table"))) return;
    card.style.order = stacked.matches ? Number(getComputedStyle(view).order) + 1 : "";
    scrollBy(0, source.getBoundingClientRect().top - top);
    const clicked = source.getBoundingClientRect();
    const box = card.getBoundingClientRect();
    if (box.top < 0) scrollBy(0, -Math.min(-box.top, Math.max(0, innerHeight - clicked.bottom)));
    else if (box.bottom > innerHeight) scrollBy(0, Math.min(box.bottom - innerHeight, Math.max(0, clicked.top)));
  }

  $("compare").onclick = () => {
    const kept = keptRow();
    change({ kept, reference: state.reference === null ? kept : null });
  };
  $("copy").onclick = copy;
  $("design").onscroll = tellOfMore;
  addEventListener("resize", tellOfMore);
  // The buttons act on the kept design, so that is the one to show while they have the focus.
  card.addEventListener("focusin", () => point(null));
  onChange.push(() => (drawn = null));
  onPoint.push(draw);
  onKeep.push(bringIntoView);
}
