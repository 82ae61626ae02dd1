// Fitting the user's names into a plot, so that they can still be told apart.

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, weight = 400) {
  ruler.font = `${weight} 12px system-ui, sans-serif`;
  return Math.ceil(ruler.measureText(text).width);
}

const widest = (texts, weight) => texts.reduce((most, text) => Math.max(most, textWidth(text, weight)), 0);

function clipped(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

// Names often differ only at one end, so both ends stay.
function withoutMiddle(text, most) {
  const letters = [...text];
  const half = Math.floor((most - 1) / 2);
  return letters.length > most ? `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}` : text;
}

// For each label that occurs more than once, its places.
function clashes(labels) {
  const places = new Map(labels.map((label) => [label, []]));
  for (const [place, label] of labels.entries()) places.get(label).push(place);
  return [...places.values()].filter((some) => some.length > 1);
}

// Texts that begin alike, each from the word in which they first differ.
function fromDifference(texts, most) {
  const alike = texts.map((text) => [...text]);
  const differs = alike[0].findIndex((letter, at) => alike.some((other) => other[at] !== letter));
  const shared = differs < 0 ? alike[0].length : differs;
  const startOfWord = alike[0].slice(0, shared).lastIndexOf(" ") + 1;
  const start = Math.max(startOfWord, shared - Math.floor(most / 2));
  return alike.map((letters) => clipped((start ? "…" : "") + letters.slice(start).join(""), most));
}

// Labels of about `most` characters, all different.
function shortened(texts, most) {
  const labels = texts.map((text) => clipped(text, most));
  // Names may share a family, and within that a grade, so one round is not always enough.
  for (let round = 0; round < 3; round++) {
    for (const places of clashes(labels)) {
      const better = fromDifference(places.map((place) => texts[place]), most);
      for (const [index, place] of places.entries()) labels[place] = better[index];
    }
  }
  // Any that are still alike get their number in the list.
  for (const place of clashes(labels).flat()) labels[place] = `#${place + 1} ${withoutMiddle(texts[place], most - 3)}`;
  return labels;
}

// The whole text, as lines of at most `width` pixels.
function wrapped(text, width) {
  const pieces = text.split(/(?<= )/).flatMap((word) => (textWidth(word) > width ? [...word] : [word]));
  const lines = [""];
  for (const piece of pieces) {
    if (lines.at(-1) && textWidth(lines.at(-1) + piece) > width) lines.push("");
    lines[lines.length - 1] += piece;
  }
  return lines;
}
