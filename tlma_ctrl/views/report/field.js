
const FIELD_RANGE_DB = 40;

function drawField(svg) {
  const field = JSON.parse(svg.dataset.field);
  const width = drawingWidth(900);
  const [left, right, top, bottom] = [34, width - 8, 18, 210];
  const [lowest, highest] = extent(field.curves.flatMap(({ points }) => points.map(([, db]) => db)));
  const [low, high] = [Math.max(lowest, highest - FIELD_RANGE_DB) - 1, highest + 1];
  const x = (mm) => left + (right - left) * (mm / field.lengthMm + 0.5);
  const y = (db) => bottom - ((bottom - top) * (Math.max(db, low) - low)) / (high - low);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} 240`);
  add(svg, "text", { x: 0, y: 11 }, "gain (dB)");
  for (const db of roundTicks(low, high, 6)) {
    add(svg, "line", { x1: left, x2: right, y1: y(db), y2: y(db), stroke: "#e6e9ed" });
    add(svg, "text", { x: left - 5, y: y(db) + 4, "text-anchor": "end" }, db);
  }
  for (const mm of railTicks(field.lengthMm, width))
    add(svg, "text", { x: x(mm), y: 235, "text-anchor": x(mm) > width - 25 ? "end" : "middle" }, `${mm} mm`);
  for (const mm of field.before) add(svg, "path", { d: `M${x(mm)} ${bottom + 3}l3.5 7h-7z`, fill: "#a9b1ba" });
  for (const mm of field.after)
    add(svg, "line", { class: "antenna", x1: x(mm), x2: x(mm), y1: top, y2: bottom, stroke: "#39434e", "stroke-opacity": 0.35 });
  const legend = svg.nextElementSibling;
  legend.replaceChildren();
  field.curves.forEach(({ user, points }, k) => {
    const colour = COLOURS[k % COLOURS.length];
    add(add(svg, "path", { class: "gain", d: curvePath(points, x, y), fill: "none", stroke: colour, "stroke-width": 1.3 }), "title", {}, user);
    for (const mm of field.after) {
      const db = valueAt(points, mm);
      if (db !== null) add(svg, "circle", { cx: x(mm), cy: y(db), r: 2.6, fill: colour });
    }
    const key = legend.appendChild(document.createElement("span"));
    key.textContent = `━ user ${user}`;
    key.style.color = colour;
  });
}
