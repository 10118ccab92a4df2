"use strict";
const COLOURS = ["#1f4e79", "#c46f00", "#23733a", "#8e44ad", "#b3261e", "#00838f"];
const MARK_COLOURS = { resend: "#e0a000", fault: "#b3261e" };

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

// Straight lines between readbacks; null while the position is unknown.
function positionAt(track, time) {
  const next = track.findIndex(([t]) => t > time);
  if (next <= 0) return track.length ? track.at(next)[1] : null;
  const [[t0, x0], [t1, x1]] = [track[next - 1], track[next]];
  return x0 === null || x1 === null ? x0 : x0 + ((x1 - x0) * (time - t0)) / (t1 - t0);
}

function drawRail(svg, run, time) {
  const x = (mm) => 30 + 840 * (mm / run.lengthMm + 0.5);
  const rows = run.fixedRows.map((row) => [...row]);
  for (const axis of run.axes) rows[axis.row][axis.slot] = positionAt(axis.track, time);
  svg.replaceChildren();
  svg.setAttribute("viewBox", "0 0 900 96");
  add(svg, "line", { x1: 30, x2: 870, y1: 40, y2: 40, stroke: "#39434e" });
  for (const mm of [-run.lengthMm / 2, 0, run.lengthMm / 2])
    add(svg, "text", { x: x(mm), y: 90, "text-anchor": "middle" }, `${mm.toFixed(0)} mm`);
  run.target?.[0].forEach((q, s) =>
    run.target[s + 1]?.forEach((d) => add(svg, "path", { d: `M${x(q + d)} 58l4 8h-8z`, fill: "#23733a" })));
  rows[0].forEach((q, s) => {
    if (q === null) return;
    const width = x(q + run.carriageMm) - x(q);
    add(svg, "rect", { class: "carriage", x: x(q), y: 28, width, height: 24, rx: 3, fill: "#1f4e79", stroke: "white" });
    if (width > 18) add(svg, "text", { x: x(q) + width / 2, y: 23, "text-anchor": "middle" }, `s${s + 1}`);
    for (const d of rows[s + 1].filter((each) => each !== null))
      add(svg, "circle", { cx: x(q + d), cy: 40, r: Math.min(4, width / rows[s + 1].length / 2.5), fill: "white" });
  });
  const unknown = run.axes.filter((axis) => rows[axis.row][axis.slot] === null).map((axis) => axis.name);
  if (unknown.length) add(svg, "text", { x: 30, y: 10 }, `position unknown: ${unknown.join(", ")}`);
  if (run.target) add(svg, "text", { x: 100, y: 90 }, "▲ marks each antenna's target");
}

// Returns a function that moves the chart's time cursor.
function drawChart(parent, run, axes) {
  const [left, right, top, bottom] = [48, 405, 22, 140];
  const svg = add(parent, "svg", { viewBox: "0 0 450 162", class: "chart", role: "img" });
  const known = axes.flatMap((axis) => axis.track.map(([, mm]) => mm)).filter((mm) => mm !== null);
  const low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0) - 1;
  const high = known.reduce((a, b) => Math.max(a, b), known[0] ?? 0) + 1;
  const x = (t) => left + ((right - left) * t) / (run.durationS || 1);
  const y = (mm) => bottom - ((bottom - top) * (mm - low)) / (high - low);
  add(svg, "text", { x: left, y: 14, "font-weight": 600 }, axes[0].row ? `elements of s${axes[0].row}: d (mm)` : "carriages: q (mm)");
  for (const share of [0, 0.5, 1]) {
    const [mm, t] = [low + share * (high - low), share * run.durationS];
    add(svg, "line", { x1: left, x2: right, y1: y(mm), y2: y(mm), stroke: "#e6e9ed" });
    add(svg, "text", { x: left - 5, y: y(mm) + 4, "text-anchor": "end" }, mm.toFixed(1));
    add(svg, "text", { x: x(t), y: bottom + 18, "text-anchor": "middle" }, `${t.toFixed(1)} s`);
  }
  for (const { t, kind } of run.marks) {
    const mark = add(svg, "line", { x1: x(t), x2: x(t), y1: kind === "fault" ? top : bottom + 2, y2: bottom + 6, stroke: MARK_COLOURS[kind] });
    add(mark, "title", {}, `${kind} at ${t.toFixed(2)} s`);
  }
  axes.forEach(({ name, track }, i) => {
    const colour = COLOURS[i % COLOURS.length];
    const path = track.map(([t, mm], k) => {
      const before = track[k - 1]?.[1] ?? null;
      if (mm === null) return before === null ? "" : `H${x(t)}`;
      return `${before === null ? "M" : "L"}${x(t)} ${y(mm)}`;
    });
    add(add(svg, "path", { class: "track", d: path.join(""), fill: "none", stroke: colour, "stroke-width": 1.6 }), "title", {}, name);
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
  const cursors = rows.map((axes) => drawChart(charts, run, axes));
  let startedMs = null;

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
  show(run.durationS);
}

document.querySelectorAll(".run").forEach(setUp);
