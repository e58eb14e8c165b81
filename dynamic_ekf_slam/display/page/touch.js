// One finger pans the scene and two pinch it. Plotly knows no pinch, so it is given no touch at all.

function listenToFingers(scene, changed) {
  const { element } = scene, fingers = new Map();
  const grip = () => {
    const [first, second = first] = fingers.values();
    return {
      x: (first.clientX + second.clientX) / 2, y: (first.clientY + second.clientY) / 2,
      spread: Math.hypot(first.clientX - second.clientX, first.clientY - second.clientY),
    };
  };
  for (const kind of ["touchstart", "touchmove", "touchend"]) {
    element.addEventListener(kind, event => event.stopPropagation(), { capture: true, passive: true });
  }
  element.addEventListener("pointerdown", event => {
    if (event.pointerType === "touch") fingers.set(event.pointerId, event);
  }, true);
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, event => fingers.delete(event.pointerId), true);
  addEventListener("pointermove", event => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    fingers.set(event.pointerId, event);
    const after = grip(), [x, y] = scene.placeAt(before.x, before.y);
    if (before.spread && after.spread) scene.zoomBy(before.spread / after.spread);
    const [u, v] = scene.placeAt(after.x, after.y);  // what was under the fingers stays there
    scene.view.x += x - u;
    scene.view.y += y - v;
    changed(fingers.size === 1);
  }, true);
}
