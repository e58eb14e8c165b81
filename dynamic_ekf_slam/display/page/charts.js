// The charts against time. The cursor is a plain element, since moving it must cost nothing.

const CHART_MARGIN = { l: 54, r: 14, t: 20, b: 24, autoexpand: false };
const RARE = 0.05;  // of a line's values, at each end
const SPIKE = 4;  // times the range of the others
const MOST_OPEN = 3;  // charts that are shown at once under a table
const charts = [];
let cursorTime = 0;

function append(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function appendButton(parent, text, title, onclick) {
  Object.assign(append(parent, "button", "", text), { title, onclick }).setAttribute("aria-label", title);
}

// The range of a chart's values between two times without its spikes, or null if it has none.
function withoutSpikes({ times, lines, free }, [start, end]) {
  const sorted = lines
    .map(({ values }) => values.filter((value, i) => value !== null && times[i] >= start && times[i] <= end))
    .filter(values => values.length)
    .map(values => values.sort((a, b) => a - b));
  const at = share => sorted.map(values => values[Math.round(share * (values.length - 1))]);
  const low = free ? Math.min(...at(RARE)) : 0, high = Math.max(...at(1 - RARE)), span = high - low;
  const least = free ? Math.min(...at(0)) : 0, most = Math.max(...at(1));
  if (!(span > 0 && most - least > SPIKE * span)) return null;
  return [Math.max(least, low - span) - (free ? 0.1 * span : 0), Math.min(most, high + span) + 0.1 * span];
}

class Chart {
  constructor(parent, chart, colours, duration, seek) {
    Object.assign(this, { chart, colours, seek, duration: duration || 1 });
    const card = append(parent, "div", "card"), head = append(card, "div", "head");
    this.beyond = append(append(head, "h3", "", chart.title), "span", "caution");
    appendButton(head, "+", "Zoom in on the current time", () => this.zoom(0.5));
    appendButton(head, "−", "Zoom out", () => this.zoom(2));
    appendButton(head, "All", "Show every value", () => this.show([0, this.duration], true));
    this.plot = append(card, "div", "plot");
    this.cursor = append(card, "div", "cursor");
    // Each in a task of its own, so that the scene shows at once however many there are.
    setTimeout(() => this.draw());
  }

  draw() {
    const { chart, colours, plot } = this;
    const traces = chart.lines.map(({ name, values }, number) => ({
      type: "scatter", mode: "lines", x: chart.times, y: values, name: asText(name), showlegend: Boolean(name),
      hoverinfo: name ? "x+y+name" : "x+y",
      line: name.endsWith("bound") ? { color: "#8a93a1", width: 1 } : { color: colours[number % colours.length], width: 1.5 },
    }));
    const ideal = { type: "line", xref: "paper", x0: 0, x1: 1, y0: chart.ideal, y1: chart.ideal };
    const range = this.valueRange([0, this.duration]);
    const layout = {
      margin: CHART_MARGIN, hovermode: "x", paper_bgcolor: "#1e2127", plot_bgcolor: "#1e2127",
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",  // a finger must scroll the page
      font: { family: "system-ui, sans-serif", color: "#a3abb8", size: 11 },
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1.2, yanchor: "top", bgcolor: "rgba(0,0,0,0)" },
      xaxis: { ...AXIS, range: [0, this.duration], ticksuffix: " s" },
      yaxis: {
        ...AXIS, rangemode: chart.free ? "normal" : "tozero", tickformat: ".4~g",
        ...(range && { range }), ...(chart.log && { type: "log", dtick: 1 }),
      },
      shapes: chart.ideal ? [{ ...ideal, line: { color: "#8a93a1", width: 1, dash: "dot" } }] : [],
    };
    Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true, showTips: false, doubleClick: false });
    plot.on("plotly_click", event => this.seek(event.points[0].x));
    plot.on("plotly_relayout", () => this.annotate());
    charts.push(this);
    this.annotate();
  }

  get span() {
    return this.plot.layout.xaxis.range;
  }

  valueRange(span) {
    return this.chart.log || this.chart.counts ? null : withoutSpikes(this.chart, span);
  }

  zoom(factor) {
    const [start, end] = this.span, width = Math.min(factor * (end - start), this.duration);
    const first = Math.min(Math.max(cursorTime - width / 2, 0), this.duration - width);
    this.show([first, first + width], false);
  }

  show(span, withSpikes) {
    const range = withSpikes ? null : this.valueRange(span) ?? this.valueRange([0, this.duration]);
    const values = range ? { "yaxis.range": range } : { "yaxis.autorange": true };
    Plotly.relayout(this.plot, { "xaxis.range": span, ...values });
  }

  // A value that is off the scale is named, so that it is never hidden in silence.
  annotate() {
    const { times, lines, log } = this.chart, [start, end] = this.span;
    const [low, high] = this.plot.layout.yaxis.range.map(value => log ? 10 ** value : value);
    let worst = null, excess = 0;
    for (const { values } of lines) values.forEach((value, i) => {
      const over = Math.max(value - high, log ? 0 : low - value);
      if (value !== null && times[i] >= start && times[i] <= end && over > excess) [worst, excess] = [value, over];
    });
    const verb = worst === lines[0].values[0] ? "starts at" : "reaches";
    this.beyond.textContent = worst === null ? "" : ` ${verb} ${Number(worst.toPrecision(3))}`;
    this.moveCursor();
  }

  moveCursor() {
    const { l, r } = CHART_MARGIN, [start, end] = this.span, share = (cursorTime - start) / (end - start);
    this.cursor.hidden = share < 0 || share > 1;
    this.cursor.style.left = `calc(${l}px + ${share} * (100% - ${l + r}px))`;
  }
}

function drawTable(parent, [header, ...rows]) {
  const table = append(append(parent, "div", "table"), "table");
  for (const cells of [header, ...rows]) {
    const row = append(table, "tr");
    for (const cell of cells) append(row, cells === header ? "th" : "td", "", cell);
  }
}

function drawCharts(parent, run, duration, seek) {
  for (const { title, note, table, charts } of run.sections) {
    let section = append(parent, "section");
    append(section, "h2", "", title);
    append(section, "span", "note", note);
    if (table) drawTable(section, table);
    const fill = () => {
      const grid = append(section, "div", "charts");
      for (const chart of charts) new Chart(grid, chart, run.colours.objects, duration, seek);
    };
    if (table && charts.length > MOST_OPEN) {
      section = append(section, "details");
      append(section, "summary", "", "How each changed with time");
      section.addEventListener("toggle", fill, { once: true });
    } else fill();
  }
}

function moveCursors(t) {
  cursorTime = t;
  for (const chart of charts) chart.moveCursor();
}
