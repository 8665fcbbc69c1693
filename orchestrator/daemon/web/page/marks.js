// The shapes on the map. Each state has a shape of its own, so none depends on colour.

import { svg } from "./dom.js";

const LETTER = 7, LINE = 14; // the rough width of a letter and height of a line, in pixels
const LONGEST_LABEL = 48;

export const drawLink = ([x1, y1], [x2, y2], kind) => svg("line", { class: kind, x1, y1, x2, y2 });

// A hop is bent to one side, so that both directions of a link can be seen.
export function drawHop([x1, y1], [x2, y2]) {
  const bend = [(x1 + x2) / 2 - (y2 - y1) / 12, (y1 + y2) / 2 + (x2 - x1) / 12];
  return svg("path", { class: "route", d: `M${x1},${y1}Q${bend} ${x2},${y2}` });
}

export const drawRing = ([cx, cy], radius) => svg("circle", { class: "stop", cx, cy, r: radius + 4 });

export function drawNode(node, [x, y], radius) {
  const isDown = node.state === "down", isDrained = node.state.startsWith("drain");
  const kind = [node.active && "active", isDrained && node.state, isDown && "down", node.server_only && "server_only"].filter(Boolean).join(" ") || (node.cores ? "idle" : "forwards");
  const r = isDown || isDrained ? Math.max(radius, 6) : node.cores ? radius : Math.max(radius / 3, 1), arm = r / 2;
  return svg("g", { class: `node ${kind}`, transform: `translate(${x},${y})`, "data-node": node.node },
    svg("circle", { r }),
    node.awake && !node.active && !isDown && svg("rect", { class: "awake", x: -r / 3, y: -r / 3, width: r / 1.5, height: r / 1.5, rx: r / 3 }),
    node.spare && svg("circle", { class: "spare", r: 0.7 * r }),
    node.booting && svg("circle", { class: "booting", r: r + 3 }),
    node.active && svg("path", { d: wedge(r, 1 - node.free_cores / node.cores) }),
    isDown && svg("path", { class: "cross", d: `M${-arm},${-arm}L${arm},${arm}M${-arm},${arm}L${arm},${-arm}` }));
}

function wedge(r, share) {
  const angle = 2 * Math.PI * Math.min(share, 0.999);
  const end = [r * Math.sin(angle), -r * Math.cos(angle)].map((value) => value.toFixed(2));
  return `M0,0V${-r}A${r},${r} 0 ${share > 0.5 ? 1 : 0} 1 ${end}Z`;
}

// `labels` come most important first. Each goes below or above its node, or is left out if neither is free.
export function drawLabels(labels, radius, width, height) {
  const taken = [];
  return labels.flatMap(({ at: [x, y], text: whole, kind, isAbove }) => {
    const letters = [...whole], half = LONGEST_LABEL / 2;
    const text = letters.length > LONGEST_LABEL ? [...letters.slice(0, half), "…", ...letters.slice(1 - half)].join("") : whole;
    const reach = Math.min((text.length * LETTER) / 2 + 3, width / 2), middle = Math.min(Math.max(x, reach), width - reach);
    const sides = [y + radius + 17, y - radius - 9];
    const line = (isAbove ? sides.reverse() : sides).find((side) =>
      side > 10 && side < height - 2 && !taken.some((other) => Math.abs(other.line - side) < LINE && Math.abs(other.middle - middle) < other.reach + reach));
    if (line === undefined) return [];
    taken.push({ line, middle, reach });
    return [svg("text", { class: kind, x: middle, y: line }, text)];
  });
}
