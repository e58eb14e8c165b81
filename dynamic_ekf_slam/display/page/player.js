// The controls. An address that ends in #30 opens at 30 s.

const SPEEDS = [0.25, 0.5, 1, 2, 5, 10, 20, 50, 100];
const LONGEST_PLAY = 120;  // s that a run takes at the speed with which it opens
const ZOOM_STEP = 1.6;
const FOLLOW_BEYOND = 2.2;  // close-ups; a map that fits in fewer opens whole

const byId = id => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const duration = run.frames.length ? run.frames[run.frames.length - 1].t : 0;
const scene = new Scene(byId("scene"), run);
const [slider, follow, truth, speed] = ["time", "follow", "truth", "speed"].map(byId);
let playing = null, dragging = false, drawn = -1;

function frameAt(t) {
  const after = run.frames.findIndex(frame => frame.t > t + 1e-6);
  return (after < 0 ? run.frames.length : after) - 1;
}

const spoken = state => state.replace("_", " ");

function showState(t) {
  const { changes, colours } = run.tracking;
  const state = changes.filter(change => change[0] <= t + 1e-6).pop()?.[1] ?? "good";
  byId("state").value = spoken(state);
  byId("state").style.cssText = state === "good" ? "" : `background: ${colours[state]}; color: #15171c`;
}

function drawBands() {
  const { changes, colours } = run.tracking;
  changes.forEach(([since, state], index) => {
    const until = changes[index + 1]?.[0] ?? Infinity;
    if (state === "good" || until <= 0 || since > duration) return;
    const start = Math.max(since, 0), end = Math.min(until, duration), percent = 100 / (duration || 1);
    const band = append(byId("bands"), "i");
    band.style.cssText = `left: ${start * percent}%; width: ${(end - start) * percent}%; background: ${colours[state]}`;
    band.title = `${spoken(state)}, ${start.toFixed(1)} to ${end.toFixed(1)} s`;
    band.onclick = () => seek(start);
  });
}

function redraw() {
  drawn = frameAt(slider.valueAsNumber);
  if (follow.checked && drawn >= 0) [scene.view.x, scene.view.y] = run.frames[drawn].ego;
  scene.draw(drawn, truth.checked);
}

function seek(t) {
  slider.value = t;
  byId("clock").value = `${slider.valueAsNumber.toFixed(1)} / ${duration.toFixed(1)} s`;
  showState(slider.valueAsNumber);
  moveCursors(slider.valueAsNumber);
  if (!dragging && frameAt(slider.valueAsNumber) !== drawn) redraw();
}

function play(on) {
  cancelAnimationFrame(playing);
  playing = null;
  byId("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  if (slider.valueAsNumber >= duration) seek(0);
  let before = null;
  const step = now => {
    seek(slider.valueAsNumber + speed.value * (now - (before ?? now)) / 1000);
    before = now;
    if (slider.valueAsNumber < duration) playing = requestAnimationFrame(step);
    else play(false);
  };
  playing = requestAnimationFrame(step);
}

function describe() {
  const objects = new Set(run.names.map(name => name[1])).size;
  const thinned = run.frames.length < run.scans ? ` (${run.frames.length} shown)` : "";
  const [began, first] = run.tracking.changes[0] ?? [];
  const search = first === "lost" && began < 0 ? `, found in the map after ${(-began).toFixed(1)} s` : "";
  byId("counts").textContent = `${run.scans} scans${thinned}, ${run.landmarks.count} landmarks, ${objects} objects${search}`;
  byId("fonts").hidden = !lackingCharacters([...run.names.map(name => name[0]), ...run.landmarks.ids]).length;
  const hasTruth = run.truePath.length || run.trueLandmarks.length || run.frames.some(frame => frame.truth.length);
  truth.parentElement.hidden = !hasTruth && !run.gps.length;
  const keys = [
    ["ego", run.colours.ego, true],
    ...Object.entries(run.tracking.colours).map(([state, colour]) =>
      [spoken(state), colour, state !== "good" && run.tracking.changes.some(change => change[1] === state)]),
    ["objects", `linear-gradient(90deg,${run.colours.objects.slice(0, 3)})`, objects],
    ["final map", run.colours.landmark, run.landmarks.count],
    ["GPS", run.colours.gps, run.gps.length],
    ["truth", "none; box-shadow: inset 0 0 0 1px #fff9", hasTruth],
  ];
  for (const [name, background] of keys.filter(key => key[2])) {
    append(byId("legend"), "i").style.cssText = `background: ${background}`;
    byId("legend").append(name);
  }
}

function listen() {
  slider.oninput = () => seek(slider.valueAsNumber);
  byId("play").onclick = () => play(playing === null);
  truth.onchange = redraw;
  follow.onchange = () => {
    if (follow.checked) scene.view.zoom = Math.min(scene.view.zoom, scene.closeUp);
    redraw();
  };
  byId("whole").onclick = () => {
    follow.checked = false;
    scene.view = scene.wholeView();
    redraw();
  };
  for (const [id, factor] of [["closer", 1 / ZOOM_STEP], ["farther", ZOOM_STEP]]) {
    byId(id).onclick = () => {
      scene.zoomBy(factor);
      redraw();
    };
  }
  listenToFingers(scene, isPan => {
    if (isPan) follow.checked = false;
    redraw();
  });
  // Drawing in the middle of a drag would tear the view from the user's hand.
  scene.element.addEventListener("pointerdown", event => { dragging = event.pointerType !== "touch"; }, true);
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { dragging = false; }, true);
  scene.element.on("plotly_relayout", change => {
    if (!Object.keys(change).some(key => key.includes("range"))) return;
    const zoom = scene.view.zoom;
    scene.adoptView();
    if (Math.abs(scene.view.zoom / zoom - 1) < 0.01) follow.checked = false;  // a pan, not a zoom
    redraw();
  });
  addEventListener("resize", () => { Plotly.Plots.resize(scene.element).then(redraw); });
}

describe();
drawBands();
for (const each of SPEEDS) speed.add(new Option(`${each}×`, each));
speed.value = SPEEDS.find(each => each >= 1 && duration / each <= LONGEST_PLAY) ?? SPEEDS[SPEEDS.length - 1];
slider.max = duration;
follow.checked = scene.view.zoom > FOLLOW_BEYOND * scene.closeUp;
if (follow.checked) scene.view.zoom = scene.closeUp;
redraw();
drawCharts(byId("sections"), run, duration, seek);
seek(Number(location.hash.slice(1)) || 0);
listen();
