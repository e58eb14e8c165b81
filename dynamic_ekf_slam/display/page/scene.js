// The scene from above. Only what is in view is handed to Plotly, so a large map plays smoothly.

const MOST_DOTS = 1500, MOST_ELLIPSES = 250, MOST_LABELS = 25, MOST_LANDMARK_LABELS = 45;
const TRAIL_SECONDS = 4, TRAIL_SCALES = 22;  // a slow object's trail lasts until it is this long
const LONGEST_TRAIL = 80;  // frames
const CLOSE_UP = 110;  // scales across the view that follows the ego, and up to twice that if objects need it
const ZOOMS = [1e-4, 1e5];  // m to a pixel
const MARGIN = { l: 46, r: 0, t: 0, b: 22 };
const AXIS = { gridcolor: "#2a2e36", zeroline: false, color: "#8a93a1", tickfont: { size: 11 } };
const CORNERS = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]];
const NOSED = [[0.55, 1], [1, 0], [0.55, -1], [-1, -1], [-1, 1], [0.55, 1]];
const CIRCLE = Array.from({ length: 21 }, (_, i) => [Math.cos(i * Math.PI / 10), Math.sin(i * Math.PI / 10)]);

// Plotly reads some HTML in a text, and an id must stay what it is.
const asText = text => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const faded = (colour, alpha) => `rgba(${[1, 3, 5].map(i => parseInt(colour.slice(i, i + 2), 16))},${alpha})`;
const atMost = (items, most) => items.filter((_, i) => i % Math.ceil(items.length / most) === 0);
const ellipse = ([x, y], [a, b, c, d]) => CIRCLE.map(([u, v]) => [x + a * u + b * v, y + c * u + d * v]);

function outline([x, y, yaw, length, width, round], shape = round ? CIRCLE : CORNERS) {
  const c = Math.cos(yaw) / 2, s = Math.sin(yaw) / 2;
  return shape.map(([u, v]) => [x + c * u * length - s * v * width, y + s * u * length + c * v * width]);
}

function arrow([x, y], [dx, dy], head) {
  const way = Math.atan2(dy, dx), tip = [x + dx, y + dy];
  const barb = turn => [tip[0] - head * Math.cos(way + turn), tip[1] - head * Math.sin(way + turn)];
  return [[x, y], tip, barb(0.45), tip, barb(-0.45)];
}

// Labels are given out in order, and one that would cover an earlier one is left out.
function uncrowded(places, zoom, across, up) {
  const taken = [];
  return places.map(([x, y]) => {
    const free = taken.every(([u, v]) => Math.abs(x - u) > across * zoom || Math.abs(y - v) > up * zoom);
    if (free) taken.push([x, y]);
    return free;
  });
}

function trace(points, more) {
  const x = points.map(point => point[0]), y = points.map(point => point[1]);
  return { type: "scatter", x, y, hoverinfo: "skip", ...more };
}

function lines(polylines, color, width, dash = "solid", more = {}) {
  const points = polylines.flatMap(line => [...line, [null, null]]);
  return trace(points, { mode: "lines", line: { color, width, dash }, ...more });
}

function picture({ source, corners: [[left, bottom], [right, top]] }) {
  const place = { x: left, y: top, sizex: right - left, sizey: top - bottom };
  return { source, xref: "x", yref: "y", sizing: "stretch", layer: "below", ...place };
}

class Scene {
  constructor(element, run) {
    this.element = element;
    this.run = run;
    for (const frame of run.frames) frame.bodies = new Map(frame.objects.map(row => [run.names[row[0]][1], row[2]]));
    this.reach = [0, 1].map(axis => {  // how far from the ego most objects stay, along x and y
      const offsets = run.frames.flatMap(({ ego, objects }) => objects.map(row => Math.abs(row[2][axis] - ego[axis])));
      return offsets.sort((a, b) => a - b)[Math.floor(0.85 * offsets.length)] ?? 0;
    });
    this.view = this.wholeView();  // its centre, and its metres to a pixel
  }

  get pixels() {
    const { clientWidth, clientHeight } = this.element;
    return [clientWidth - MARGIN.l - MARGIN.r, clientHeight - MARGIN.t - MARGIN.b];
  }

  get closeUp() {
    const [width, height] = this.pixels, least = CLOSE_UP * this.run.scale / Math.min(width, 2.6 * height);
    return Math.min(Math.max(least, 2 * this.reach[0] / width, 2 * this.reach[1] / height), 2 * least);
  }

  wholeView() {
    const places = [...this.run.path, ...this.run.landmarks.places, ...(this.run.grid?.corners ?? [])];
    for (const frame of this.run.frames) places.push(...frame.objects.map(object => object[2]));
    const [[left, right], [bottom, top]] = [0, 1].map(axis => {
      const values = places.map(place => place[axis]).sort((a, b) => a - b);
      return values.length ? [values[0], values[values.length - 1]] : [0, 0];
    });
    const [width, height] = this.pixels, margin = 8 * this.run.scale;
    const zoom = Math.max((right - left + margin) / width, (top - bottom + margin) / height);
    return { x: (left + right) / 2, y: (bottom + top) / 2, zoom };
  }

  zoomBy(factor) {
    this.view.zoom = Math.min(Math.max(factor * this.view.zoom, ZOOMS[0]), ZOOMS[1]);
  }

  // The place in the map under a point of the window.
  placeAt(clientX, clientY) {
    const { left, top } = this.element.getBoundingClientRect(), [width, height] = this.pixels, { x, y, zoom } = this.view;
    return [x + (clientX - left - MARGIN.l - width / 2) * zoom, y - (clientY - top - MARGIN.t - height / 2) * zoom];
  }

  // Take over what the user has panned or zoomed to.
  adoptView() {
    const [left, right] = this.element.layout.xaxis.range, [bottom, top] = this.element.layout.yaxis.range;
    this.view = { x: (left + right) / 2, y: (bottom + top) / 2, zoom: (right - left) / this.pixels[0] };
  }

  draw(index, withTruth) {
    const { x, y, zoom } = this.view, [across, up] = this.pixels.map(size => size * zoom / 2);
    const near = place => Math.abs(place[0] - x) < 1.5 * across && Math.abs(place[1] - y) < 1.5 * up;
    const frame = this.run.frames[index];
    const traces = [
      lines(this.run.road, "#4a505b", 1.2),
      ...(withTruth ? this.truth(frame, near) : []),
      ...this.landmarks(near),
      lines([this.run.path], faded(this.run.colours.ego, 0.3), 1),
      ...(frame ? [...this.objects(index, near), ...this.ego(index)] : []),
    ];
    const layout = {
      margin: MARGIN, dragmode: "pan", hovermode: "closest", showlegend: false,
      paper_bgcolor: "#15171c", plot_bgcolor: "#1e2127", font: { family: "system-ui, sans-serif" },
      xaxis: { ...AXIS, range: [x - across, x + across], ticksuffix: " m" },
      yaxis: { ...AXIS, range: [y - up, y + up], scaleanchor: "x" },
      images: this.run.grid ? [picture(this.run.grid)] : [],
    };
    const options = { displayModeBar: false, scrollZoom: true, doubleClick: false, showTips: false };
    return Plotly.react(this.element, traces.filter(each => each.x.length), layout, options);
  }

  truth(frame, near) {
    const { trueLandmarks, truePath, gps, colours } = this.run, margin = 5 * this.view.zoom;
    const grown = ([x, y, yaw, length, width, round]) => [x, y, yaw, length + margin, width + margin, round];
    const marker = { symbol: "circle-open", size: this.dotSize + 6, color: "rgba(255,255,255,0.35)" };
    return [
      lines(gps, faded(colours.gps, 0.6), 1.2, "solid", { name: "GPS" }),
      lines([truePath], "rgba(255,255,255,0.2)", 1),
      trace(atMost(trueLandmarks.filter(near), MOST_ELLIPSES), { mode: "markers", marker }),
      lines((frame?.truth ?? []).filter(near).map(body => outline(grown(body))), "rgba(255,255,255,0.5)", 1),
    ];
  }

  get dotSize() {
    return this.view.zoom > 4 * this.closeUp ? 3 : 6;
  }

  landmarks(near) {
    const { ids, places, axes } = this.run.landmarks, color = this.run.colours.landmark;
    const rows = atMost([...places.keys()].filter(row => near(places[row])), MOST_DOTS);
    const visible = rows.filter(row => Math.hypot(...axes[row]) > 3 * this.view.zoom);
    const labelled = rows.length <= MOST_LANDMARK_LABELS;
    const free = labelled ? uncrowded(rows.map(row => places[row]), this.view.zoom, 20, 10) : [];
    return [
      lines(atMost(visible, MOST_ELLIPSES).map(row => ellipse(places[row], axes[row])), faded(color, 0.45), 1),
      trace(rows.map(row => places[row]), {
        name: "landmarks", mode: labelled ? "markers+text" : "markers", marker: { color, size: this.dotSize },
        text: rows.map((row, i) => free[i] ? asText(ids[row].replace(/^auto_(?=\d+$)/, "#").slice(0, 20)) : ""),
        textposition: "top right", textfont: { color: faded(color, 0.65), size: 10 },
        hoverinfo: "text", hovertext: rows.map(row => `landmark ${asText(ids[row])}`),
      }),
    ];
  }

  // Where something has been, by `placeIn(frame)`, back to when it was last missing.
  trail(index, placeIn) {
    const { frames, scale } = this.run, places = [];
    let length = 0;
    for (let k = index; k >= 0 && index - k < LONGEST_TRAIL; k--) {
      const place = placeIn(frames[k]), last = places[places.length - 1];
      if (!place || (frames[index].t - frames[k].t > TRAIL_SECONDS && length > TRAIL_SCALES * scale)) break;
      length += last ? Math.hypot(place[0] - last[0], place[1] - last[1]) : 0;
      places.push(place);
    }
    return places;
  }

  ego(index) {
    const { frames, egoSize, colours } = this.run, { ego, axes, state } = frames[index];
    const colour = this.run.tracking.colours[state];
    const growth = Math.max(1, 14 * this.view.zoom / egoSize[0]);  // it is never lost in a large map
    const body = outline([...ego, ...egoSize.map(size => growth * size)], NOSED);
    return [
      lines([this.trail(index, frame => frame.ego)], faded(colours.ego, 0.7), 2.5),
      lines([ellipse(ego, axes)], faded(colour, 0.7), 1),
      lines([body], colour, 1, "solid", { name: "ego", fill: "toself", fillcolor: colour }),
    ];
  }

  objects(index, near) {
    const { frames, names, colours, arrowSeconds } = this.run, zoom = this.view.zoom;
    const objects = frames[index].objects
      .map(([name, still, body, velocity, axes, ahead]) => {
        const [label, id, kind, colour] = names[name], speed = Math.hypot(...velocity);
        const motion = still ? "stands still" : speed ? `${speed.toFixed(1)} m/s` : "";
        return { body, velocity, axes, ahead, label, id, kind, colour, speed: still ? 0 : speed, motion };
      })
      .filter(object => near(object.body));
    const traces = colours.objects.flatMap((colour, number) => {
      const own = objects.filter(object => object.colour === number), moving = own.filter(object => object.speed);
      const trails = moving.map(({ id }) => this.trail(index, frame => frame.bodies.get(id)));
      const ways = moving.map(({ body, ahead }) => [body, ...ahead.map(([x, y]) => [body[0] + x, body[1] + y])]);
      const arrows = moving.map(({ body, velocity, speed }) => {
        const length = Math.max(body[3], body[4]) / 2 + Math.max(arrowSeconds * speed, 10 * zoom);
        return arrow(body, velocity.map(part => part * length / speed), 8 * zoom);
      });
      const ellipses = own.map(({ body, axes }) => ellipse(body, axes));
      return [
        lines([...trails, ...ellipses], faded(colour, 0.45), 1.5),
        lines(ways, faded(colour, 0.7), 1.2, "4px,5px"),
        lines(arrows, colour, 2),
        lines(own.map(({ body }) => outline(body)), colour, 1.5, "solid", { fill: "toself", fillcolor: faded(colour, 0.8) }),
      ];
    });
    const labelled = objects.length <= MOST_LABELS && zoom < 4 * this.closeUp;
    const top = ({ body, velocity, speed }) => {  // above the body, and above a short arrow that points up
      const rise = speed ? 10 * Math.max(velocity[1] / speed, 0) : 0;
      return [body[0], Math.max(...outline(body).map(point => point[1])) + (3 + rise) * zoom];
    };
    const tops = labelled ? objects.map(top) : [], free = uncrowded(tops, zoom, 48, 12);
    const caption = ({ label, speed, motion }) => asText(label) + (speed && objects.length <= 8 ? ` · ${motion}` : "");
    return [
      ...traces,
      trace(tops, {
        mode: "text", textposition: "top center", textfont: { color: "#fff", size: 12 },
        text: objects.map((object, i) => free[i] ? caption(object) : ""),
      }),
      trace(objects.map(object => object.body), {
        name: "objects", mode: "markers", hoverinfo: "text",
        marker: { size: 4, color: objects.map(object => colours.objects[object.colour]) },
        hovertext: objects.map(({ id, kind, motion }) => [`object ${id}`, kind, motion].filter(Boolean).map(asText).join("<br>")),
      }),
    ];
  }
}
