"use strict";
const COLOURS = ["#1f4e79", "#c46f00", "#23733a", "#8e44ad", "#b3261e", "#00838f"];

function add(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

// Asked once, because asking between two drawings makes the browser lay out the page again.
let pageWidth = document.body.clientWidth;
const redrawings = [];
window.addEventListener("resize", () => {
  if (pageWidth === document.body.clientWidth) return;
  pageWidth = document.body.clientWidth;
  redrawings.forEach((redraw) => redraw());
});

// On a narrow screen a drawing is laid out afresh, because shrinking it would shrink its text.
function drawingWidth(usual) {
  const room = pageWidth - 40;
  return room < 0.85 * usual ? room : usual;
}

// A curve with a gap wherever its value is null.
function curvePath(points, x, y) {
  const parts = points.map(([along, value], k) => {
    const before = points[k - 1]?.[1] ?? null;
    if (value === null) return before === null ? "" : `H${x(along)}`;
    return `${before === null ? "M" : "L"}${x(along)} ${y(value)}`;
  });
  return parts.join("");
}

// Multiples of 1, 2 or 5 times a power of ten from low to high, at most `most` steps apart.
function roundTicks(low, high, most) {
  const least = (high - low || 1) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step + 1e-9) - first, most) + 1;
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

function railTicks(lengthMm, width) {
  return roundTicks(-lengthMm / 2, lengthMm / 2, Math.max(4, width / 100));
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  return [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0] ?? 0));
}

// Straight lines between points; null where the value is unknown.
function valueAt(points, along) {
  const next = points.findIndex(([at]) => at > along);
  if (next <= 0) return points.length ? points.at(next)[1] : null;
  const [[a0, v0], [a1, v1]] = [points[next - 1], points[next]];
  return v0 === null || v1 === null ? v0 : v0 + ((v1 - v0) * (along - a0)) / (a1 - a0);
}
