
const MARK_COLOURS = { resend: "#e0a000", fault: "#b3261e" };
const RUNS_DRAWN_AT_ONCE = 10;

function clockUnit(seconds) {
  if (seconds < 1000) return [1, "s"];
  return seconds < 36000 ? [60, "min"] : [3600, "h"];
}

function drawRail(svg, run, time) {
  const railWidth = drawingWidth(900);
  const margin = railWidth / 30;
  const x = (mm) => margin + (railWidth - 2 * margin) * (mm / run.lengthMm + 0.5);
  const target = (run.targets.findLast(({ t }) => t <= time) ?? run.targets[0])?.rows;
  const rows = run.fixedRows.map((row) => [...row]);
  for (const axis of run.axes) rows[axis.row][axis.slot] = valueAt(axis.track, time);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${railWidth} 100`);
  add(svg, "line", { x1: margin, x2: railWidth - margin, y1: 40, y2: 40, stroke: "#39434e" });
  for (const mm of railTicks(run.lengthMm, railWidth)) {
    const anchor = x(mm) < 25 ? "start" : x(mm) > railWidth - 25 ? "end" : "middle";
    add(svg, "line", { x1: x(mm), x2: x(mm), y1: 40, y2: 45, stroke: "#39434e" });
    add(svg, "text", { x: x(mm), y: 80, "text-anchor": anchor }, `${mm} mm`);
  }
  target?.[0].forEach((q, s) =>
    target[s + 1].forEach((d) => add(svg, "path", { d: `M${x(q + d)} 58l4 8h-8z`, fill: "#23733a" })));
  rows[0].forEach((q, s) => {
    if (q === null) return;
    const width = x(q + run.carriageMm) - x(q);
    add(svg, "rect", { class: "carriage", x: x(q), y: 28, width, height: 24, rx: 3, fill: "#1f4e79", stroke: "white" });
    if (width > 18) add(svg, "text", { x: x(q) + width / 2, y: 23, "text-anchor": "middle" }, `s${s + 1}`);
    for (const d of rows[s + 1].filter((each) => each !== null))
      add(svg, "circle", { cx: x(q + d), cy: 40, r: Math.min(4, width / rows[s + 1].length / 2.5), fill: "white" });
  });
  const unknown = run.axes.filter((axis) => rows[axis.row][axis.slot] === null).map((axis) => axis.name);
  const named = Math.floor(railWidth / 80);
  const more = unknown.length > named ? ` and ${unknown.length - named} more` : "";
  if (unknown.length) add(svg, "text", { x: margin, y: 10 }, `position unknown: ${unknown.slice(0, named).join(", ")}${more}`);
  if (target) add(svg, "text", { x: margin, y: 96 }, "▲ marks each antenna's target");
}

// Returns a function that moves the chart's time cursor.
function drawChart(parent, run, axes) {
  const width = drawingWidth(450);
  const [left, right, top, bottom] = [48, width - 45, 22, 140];
  const svg = add(parent, "svg", { viewBox: `0 0 ${width} 162`, class: "chart", role: "img" });
  const [lowest, highest] = extent(axes.flatMap((axis) => axis.track.map(([, mm]) => mm)));
  const [low, high] = [lowest - 1, highest + 1];
  const x = (t) => left + ((right - left) * t) / (run.durationS || 1);
  const y = (mm) => bottom - ((bottom - top) * (mm - low)) / (high - low);
  add(svg, "text", { x: left, y: 14, "font-weight": 600 }, axes[0].row ? `elements of s${axes[0].row}: d (mm)` : "carriages: q (mm)");
  for (const mm of roundTicks(low, high, 6)) {
    add(svg, "line", { x1: left, x2: right, y1: y(mm), y2: y(mm), stroke: "#e6e9ed" });
    add(svg, "text", { class: "tick", x: left - 5, y: y(mm) + 4, "text-anchor": "end" }, mm);
  }
  const [unitS, unit] = clockUnit(run.durationS);
  for (const time of roundTicks(0, run.durationS / unitS, 6))
    add(svg, "text", { x: x(time * unitS), y: bottom + 18, "text-anchor": "middle" }, `${time} ${unit}`);
  for (const { t, kind } of run.marks) {
    const mark = add(svg, "line", { x1: x(t), x2: x(t), y1: kind === "fault" ? top : bottom + 2, y2: bottom + 6, stroke: MARK_COLOURS[kind] });
    add(mark, "title", {}, `${kind} at ${t.toFixed(2)} s`);
  }
  axes.forEach(({ name, track }, i) => {
    const colour = COLOURS[i % COLOURS.length];
    add(add(svg, "path", { class: "track", d: curvePath(track, x, y), fill: "none", stroke: colour, "stroke-width": 1.6 }), "title", {}, name);
    const last = track.findLast(([, mm]) => mm !== null);
    if (last && axes.length <= 12) add(svg, "text", { x: right + 5, y: y(last[1]) + 4, style: `fill: ${colour}` }, name);
  });
  const cursor = add(svg, "line", { y1: top, y2: bottom, stroke: "#5b6672", "stroke-dasharray": "3 3" });
  return (time) => ["x1", "x2"].forEach((end) => cursor.setAttribute(end, x(time)));
}

function setUp(section) {
  const run = JSON.parse(section.dataset.replay);
  const [slider, button, clock, rail, charts] = ["input", "button", "output", ".rail", ".charts"].map((s) => section.querySelector(s));
  const rows = run.fixedRows.map((_, row) => run.axes.filter((axis) => axis.row === row)).filter((axes) => axes.length);
  let cursors = [];
  let startedMs = null;

  function draw(time) {
    charts.replaceChildren();
    cursors = rows.map((axes) => drawChart(charts, run, axes));
    section.querySelectorAll(".field").forEach(drawField);
    section.querySelectorAll(".tracking").forEach(drawTracking);
    show(time);
  }
  function show(time) {
    slider.value = time;
    clock.textContent = `${time.toFixed(2)} s`;
    drawRail(rail, run, time);
    cursors.forEach((move) => move(time));
  }
  function play(playing) {
    startedMs = playing ? performance.now() - 1000 * (slider.valueAsNumber < run.durationS ? slider.valueAsNumber : 0) : null;
    button.textContent = playing ? "Pause" : "Play";
    if (playing) requestAnimationFrame(nextFrame);
  }
  function nextFrame() {
    if (startedMs === null) return;
    const time = Math.min((performance.now() - startedMs) / 1000, run.durationS);
    show(time);
    if (time < run.durationS) requestAnimationFrame(nextFrame);
    else play(false);
  }
  Object.assign(slider, { min: 0, max: run.durationS, step: "any" });
  slider.addEventListener("input", () => {
    play(false);
    show(slider.valueAsNumber);
  });
  button.addEventListener("click", () => play(startedMs === null));
  redrawings.push(() => draw(slider.valueAsNumber));
  draw(run.durationS);
}

document.querySelectorAll(".run").forEach((section, i) => {
  if (i < RUNS_DRAWN_AT_ONCE) setUp(section);
  else section.addEventListener("toggle", () => setUp(section), { once: true });
});
