import { byId, show, svg } from "./dom.js";

const MARGIN = { left: 36, right: 8, top: 8, bottom: 20 };
const SPANS = [60, 120, 300, 600, 900];

// `history` is a list of [second, active nodes, floor]. Each entry is valid until the next one.
export function drawHistory(history, now) {
  const canvas = byId("history");
  const { width, height } = canvas.getBoundingClientRect();
  const span = SPANS.find((seconds) => now - history[0][0] <= seconds) ?? SPANS.at(-1);
  const step = niceStep(Math.max(...history.map((point) => point[1]), 1) / 4);
  const top = step * Math.ceil((Math.max(...history.map((point) => point[1])) + 0.5) / step);
  const x = (time) => width - MARGIN.right - (Math.min(now - time, span) / span) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => height - MARGIN.bottom - (value / top) * (height - MARGIN.top - MARGIN.bottom);
  const stairs = (column) =>
    history.map((point, index) => (index ? `H${x(point[0])}V` : `M${x(point[0])},`) + y(point[column])).join("") + `H${x(now)}`;

  const parts = [];
  for (let value = 0; value <= top; value += step) {
    parts.push(
      svg("line", { class: "grid", x1: MARGIN.left, x2: x(now), y1: y(value), y2: y(value) }),
      svg("text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, value));
  }
  parts.push(
    svg("text", { x: MARGIN.left, y: height - 4 }, `${span / 60} min ago`),
    svg("text", { x: x(now), y: height - 4, "text-anchor": "end" }, "now"),
    svg("path", { class: "series floor", d: stairs(2) }),
    svg("path", { class: "series", d: stairs(1) }));
  show(canvas, parts);
}

function niceStep(rough) {
  const power = 10 ** Math.max(Math.floor(Math.log10(rough)), 0);
  return [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
}
