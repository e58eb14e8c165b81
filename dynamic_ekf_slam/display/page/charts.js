// The charts against time. The cursor is a plain element, since moving it must cost nothing.

const CHART_MARGIN = { l: 54, r: 14, t: 20, b: 24, autoexpand: false };

function append(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function drawChart(parent, chart, run, duration, seek) {
  const card = append(parent, "div", "card");
  append(card, "h3", "", chart.title);
  const plot = append(card, "div", "plot");
  append(card, "div", "cursor");
  const traces = chart.lines.map(({ name, values }, number) => ({
    type: "scatter", mode: "lines", x: chart.times, y: values, name: asText(name), showlegend: Boolean(name),
    hoverinfo: name ? "x+y+name" : "x+y",
    line: name.endsWith("bound")
      ? { color: "#8a93a1", width: 1 }
      : { color: run.colours.objects[number % run.colours.objects.length], width: 1.5 },
  }));
  const ideal = { type: "line", xref: "paper", x0: 0, x1: 1, y0: chart.ideal, y1: chart.ideal };
  const layout = {
    margin: CHART_MARGIN, hovermode: "x", paper_bgcolor: "#1e2127", plot_bgcolor: "#1e2127",
    font: { family: "system-ui, sans-serif", color: "#a3abb8", size: 11 },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1.2, yanchor: "top", bgcolor: "rgba(0,0,0,0)" },
    xaxis: { ...AXIS, range: [0, duration || 1], fixedrange: true, ticksuffix: " s" },
    yaxis: {
      ...AXIS, rangemode: chart.free ? "normal" : "tozero", fixedrange: true, tickformat: ".4~g",
      ...(chart.log && { type: "log", dtick: 1 }),
    },
    shapes: chart.ideal ? [{ ...ideal, line: { color: "#8a93a1", width: 1, dash: "dot" } }] : [],
  };
  // Each in a task of its own, so that the scene shows at once however many there are.
  setTimeout(() => {
    Plotly.newPlot(plot, traces, layout, { displayModeBar: false, responsive: true });
    plot.on("plotly_click", event => seek(event.points[0].x));
  });
}

function drawCharts(parent, run, duration, seek) {
  for (const { title, note, charts } of run.sections) {
    const section = append(parent, "section");
    append(section, "h2", "", title);
    append(section, "span", "note", note);
    const grid = append(section, "div", "charts");
    for (const chart of charts) drawChart(grid, chart, run, duration, seek);
  }
}

function moveCursors(share) {
  const { l, r } = CHART_MARGIN;
  for (const cursor of document.querySelectorAll(".cursor")) {
    cursor.style.left = `calc(${l}px + ${share} * (100% - ${l + r}px))`;
  }
}
