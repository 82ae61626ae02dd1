// While `report --watch` rewrites the file, the page reloads it, but never under the reader's hand.
let lastTouched = Date.now();
for (const kind of ["pointermove", "pointerdown", "keydown", "wheel"]) {
  addEventListener(kind, () => (lastTouched = Date.now()), { capture: true, passive: true });
}
const refresh = document.getElementById("refresh");
setInterval(() => {
  if (refresh.checked && !document.hidden && Date.now() - lastTouched > 1000 * refresh.dataset.seconds) {
    lastTouched = Date.now();
    dispatchEvent(new Event("reloading"));
    location.reload();
  }
}, 1000);
