
const TRACKING_MARKS = {
  change: ["change", "#c46f00"],
  move: ["move", "#23733a"],
  survey: ["survey", "#8e44ad"],
  "too fast": ["too fast to follow", "#b3261e"],
};
const OTHER_MARK = ["other news", "#8b949e"];

function drawTracking(svg) {
  const run = JSON.parse(svg.dataset.tracking);
  const width = drawingWidth(900);
  const [left, right, bottom] = [50, width - 8, 320];
  const x = (seconds) => left + ((right - left) * seconds) / (run.durationS || 1);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} 340`);
  const kinds = new Map();
  for (const { t, kind, text } of run.marks) {
    const [name, colour] = Object.hasOwn(TRACKING_MARKS, kind) ? TRACKING_MARKS[kind] : OTHER_MARK;
    kinds.set(name, colour);
    // Moves come in bunches, so each gets only a tick between the two charts.
    const [y1, y2] = kind === "move" ? [193, 205] : [20, bottom];
    const line = add(svg, "line", { class: "mark", x1: x(t), x2: x(t), y1, y2, stroke: colour, "stroke-width": 1.2, "stroke-opacity": 0.7 });
    add(line, "title", {}, `${t.toFixed(1)} s: ${text}`);
  }
  for (const [name, points, top, base] of [["sum-rate (bit/s/Hz)", run.rate, 20, 188], ["travel (mm)", run.travel, 228, bottom]]) {
    const [low, high] = extent(points.map(([, value]) => value));
    const y = (value) => base - 4 - ((base - top - 8) * (value - low)) / (high - low || 1);
    add(svg, "text", { x: 0, y: top - 8 }, name);
    for (const value of roundTicks(low, high, (base - top) / 22)) {
      add(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e6e9ed" });
      add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
    }
    add(svg, "path", { class: "curve", d: curvePath(points, x, y), fill: "none", stroke: COLOURS[0], "stroke-width": 1.5 });
  }
  const [seconds, unit] = clockUnit(run.durationS);
  for (const tick of roundTicks(0, run.durationS / seconds, Math.max(4, width / 100))) {
    const along = x(tick * seconds);
    add(svg, "text", { x: along, y: 335, "text-anchor": along > width - 25 ? "end" : "middle" }, `${tick} ${unit}`);
  }
  const legend = svg.nextElementSibling;
  legend.replaceChildren();
  for (const [name, colour] of kinds) {
    const key = legend.appendChild(document.createElement("span"));
    key.textContent = `┃ ${name}`;
    key.style.color = colour;
  }
}
