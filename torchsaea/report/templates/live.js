// While `report --watch` rewrites the file, the page reloads it, but never under the reader's hand.
let lastTouched = Date.now();
for (const kind of ["pointermove", "pointerdown", "keydown", "wheel"]) {
  addEventListener(kind, () => (lastTouched = Date.now()), { capture: true, passive: true });
}
const refresh = document.getElementById("refresh");
function reloadIfLeftAlone() {
  if (refresh.checked && !document.hidden && Date.now() - lastTouched > 1000 * refresh.dataset.seconds) {
    lastTouched = Date.now();
    location.reload();
  }
}
// The wait starts once the page has loaded, or a slow machine would never finish loading it.
addEventListener("load", () => {
  lastTouched = Date.now();
  setInterval(reloadIfLeftAlone, 1000);
});
