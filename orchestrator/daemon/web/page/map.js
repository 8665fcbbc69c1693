import { byId, isolated, show, svg } from "./dom.js";
import { layout } from "./layout.js";

const LABELLED = 60; // With more nodes than this, only those of the picked chain are named.

let laidOut = { shape: "", points: [] };

export function drawMap(network, chain) {
  const canvas = byId("map");
  const { width, height } = canvas.getBoundingClientRect();
  const radius = Math.max(3, Math.min(17, width / 36, Math.sqrt((width * height) / network.nodes.length) / 6));
  const points = fit(pointsOf(network), width, height, radius + 22);
  const at = new Map(network.nodes.map((node, index) => [node.node, points[index]]));
  const paths = (chain?.paths ?? []).filter((path) => path.every((node) => at.has(node)));
  const visits = paths.length ? visitsOf(chain) : new Map();
  const isNamed = (node) => network.nodes.length <= LABELLED || visits.has(node.node);

  if (!canvas.children.length) canvas.append(svg("g"), svg("g"), svg("g"), svg("g"));
  const [links, route, nodes, stops] = canvas.children;
  show(links, network.links.map((link) => drawLink(link, at)));
  show(route, paths.flatMap((path) => path.slice(1).map((node, index) => drawHop(at.get(path[index]), at.get(node)))));
  show(nodes, network.nodes.map((node) => drawNode(node, at.get(node.node), radius, isNamed(node))));
  show(stops, [...visits].filter(([node]) => at.has(node)).map(([node, words]) => drawStop(at.get(node), radius, words, width)));
}

function pointsOf(network) {
  const shape = JSON.stringify([
    network.nodes.map(({ node, lat, lon }) => [node, lat, lon]),
    network.links.map(({ source, target }) => [source, target]),
  ]);
  if (shape !== laidOut.shape) laidOut = { shape, points: layout(network) };
  return laidOut.points;
}

// Fills the canvas, stretching one way by at most half.
function fit(points, width, height, margin) {
  const axes = [width, height].map((size, axis) => {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values), high = Math.max(...values);
    return { size, middle: (low + high) / 2, scale: (size - 2 * margin) / (high - low || 1e-9) };
  });
  const most = 1.5 * Math.min(axes[0].scale, axes[1].scale);
  return points.map((point) =>
    axes.map(({ size, middle, scale }, axis) => Math.round(size / 2 + (point[axis] - middle) * Math.min(scale, most))));
}

function visitsOf(chain) {
  const visits = new Map();
  const stops = [[chain.source, "in"], ...chain.nodes.map((node, index) => [node, isolated(chain.vnfs[index])]), [chain.target, "out"]];
  for (const [node, word] of stops) visits.set(node, [...(visits.get(node) ?? []), word]);
  return visits;
}

function drawLink(link, at) {
  const [x1, y1] = at.get(link.source), [x2, y2] = at.get(link.target);
  const limit = link.bandwidth_mbps === null ? "" : ` of ${link.bandwidth_mbps}`;
  const about = `${isolated(link.source)} – ${isolated(link.target)}: ${link.latency_ms} ms, ${link.reserved_mbps.toFixed(0)}${limit} Mbit/s`;
  return svg("line", { class: link.up ? "link" : "link cut", x1, y1, x2, y2 }, svg("title", {}, about));
}

// Bent to one side, so that a way there and a way back are both seen.
function drawHop([x1, y1], [x2, y2]) {
  const bend = [(x1 + x2) / 2 - (y2 - y1) / 12, (y1 + y2) / 2 + (x2 - x1) / 12];
  return svg("path", { class: "route", d: `M${x1},${y1}Q${bend} ${x2},${y2}` });
}

function drawNode(node, [x, y], radius, isNamed) {
  const used = node.cores - node.free_cores;
  const kinds = [node.active && "active", node.state.startsWith("drain") && "drained", node.state === "down" && "down"];
  const kind = kinds.filter(Boolean).join(" ") || (node.cores ? "idle" : "forwards");
  const r = node.cores ? radius : Math.max(radius / 3, 2);
  const about = `${isolated(node.node)}: ${node.state}, ${used.toFixed(1)} of ${node.cores} cores, ${node.chains} chains`;
  return svg("g", { class: `node ${kind}`, transform: `translate(${x},${y})` },
    svg("title", {}, about),
    svg("circle", { r }),
    node.active && svg("path", { d: wedge(r, used / node.cores) }),
    isNamed && svg("text", { y: r + 15 }, isolated(node.node.length > 18 ? `${node.node.slice(0, 17)}…` : node.node)));
}

function wedge(r, share) {
  const angle = 2 * Math.PI * Math.min(share, 0.999);
  const end = [r * Math.sin(angle), -r * Math.cos(angle)].map((value) => value.toFixed(2));
  return `M0,0V${-r}A${r},${r} 0 ${share > 0.5 ? 1 : 0} 1 ${end}Z`;
}

function drawStop([x, y], radius, words, width) {
  const text = width < 500 && words.length > 2 ? `${words.length} stops` : words.join(" · ");
  const half = Math.min(text.length * 3.6, width / 2);
  return svg("g", {},
    svg("circle", { class: "stop", cx: x, cy: y, r: radius + 3 }),
    svg("text", { class: "visit", x: Math.min(Math.max(x, half), width - half), y: y - radius - 9 }, text));
}
