import { pick } from "./address.js";
import { byId, counted, isolated, ms, svg } from "./dom.js";
import { layout } from "./layout.js";
import { drawHop, drawLabels, drawLink, drawNode, drawRing } from "./marks.js";
import { coresOf, loadOf, nameOf, stateOf } from "./parts.js";
import { Viewport } from "./viewport.js";

const FEW = 60; // A network of up to this many nodes needs no zoom.
const ROOM_A_LABEL = 6000; // square pixels for each node; with less, only important nodes get a label
const REACH = 6; // how many pixels the pointer may be from a shape, and still pick it

const canvas = byId("map");
const viewport = new Viewport({ redraw, onPoint, onClick });

let scene = null; // what was last drawn, for redrawing after a zoom
let laidOut = { shape: "", points: [] };
let drawn = { nodes: [], links: [] };
let shouldFrame = false;
let wasClicked = false;

// Makes the next drawing bring its subject into view, unless the subject was picked on the map.
export function expectSubject() {
  [shouldFrame, wasClicked] = [!wasClicked, false];
}

// `picked` is the daemon's view of a chain, node or link, or null.
export function drawMap(network, picked) {
  const { width, height } = canvas.getBoundingClientRect();
  const key = JSON.stringify([width, height, picked && [picked.chain, picked.node, picked.source, picked.target, picked.paths, picked.vnfs]]);
  if (network === scene?.network && key === scene.key) return;
  const points = fit(pointsOf(network), width, height, network.nodes.length > FEW ? 16 : 40);
  scene = { network, picked, key, width, height, points: new Map(network.nodes.map(({ node }, index) => [node, points[index]])) };
  const inFocus = [...stopsOf(picked).keys(), ...(picked?.paths ?? []).flat()].map((node) => scene.points.get(node)).filter(Boolean);
  if (shouldFrame && inFocus.length) {
    viewport.frame(inFocus, Math.sqrt(network.nodes.length / FEW) * (network.nodes.length > FEW ? 1.8 : 1));
    shouldFrame = false;
  }
  redraw();
}

function redraw() {
  if (!scene) return;
  const { network, picked, width, height, points } = scene;
  const at = new Map([...points].map(([node, point]) => [node, viewport.place(point).map((value) => Math.round(10 * value) / 10)]));
  const radius = Math.max(1.6, Math.min(15, width / 36, (Math.sqrt(viewport.zoom ** 1.4 * width * height / points.size)) / 6));
  const isInView = ([x1, y1], [x2, y2] = [x1, y1]) =>
    Math.max(x1, x2) > 0 && Math.min(x1, x2) < width && Math.max(y1, y2) > 0 && Math.min(y1, y2) < height;
  const nodes = network.nodes.filter(({ node }) => isInView(at.get(node)));
  const links = network.links.filter(({ source, target }) => isInView(at.get(source), at.get(target)));
  const stops = [...stopsOf(picked)].filter(([node]) => at.has(node) && isInView(at.get(node)));
  const paths = (picked?.paths ?? (picked?.source ? [[picked.source, picked.target]] : [])).filter((path) => path.every((node) => at.has(node)));
  const hop = picked?.chain ? drawHop : (from, to) => drawLink(from, to, "route");

  const name = (node, kind) => ({ at: at.get(node), text: isolated(node), kind });
  const others = nodes.filter(({ node }) => !stops.some(([stop]) => stop === node));
  const named = nodes.length <= (width * height) / ROOM_A_LABEL ? others.sort((a, b) => b.active - a.active) : others.filter(({ state }) => state === "down").slice(0, 8);
  const labels = [
    ...stops.flatMap(([node, words]) => [
      ...(words.length ? [{ at: at.get(node), text: words.join(" · "), kind: "visit", isAbove: true }] : []), name(node, "label strong")]),
    ...named.map(({ node, active }) => name(node, active ? "label strong" : "label")),
  ];
  byId("scene").replaceChildren(
    group(links.map((link) => drawLink(at.get(link.source), at.get(link.target), link.up ? `link ${stateOf(link)}` : "link cut"))),
    group(nodes.map((node) => drawNode(node, at.get(node.node), radius))),
    group(stops.map(([node]) => drawRing(at.get(node), radius))),
    group(drawLabels(labels, radius, width, height)));
  byId("scene").children[radius < 4 ? 2 : 1].before(group(paths.flatMap((path) => path.slice(1).map((node, index) => hop(at.get(path[index]), at.get(node))))));
  canvas.classList.toggle("dense", radius < 4);
  viewport.wasDrawn();
  drawn = { nodes, links, at, radius };
}

function group(shapes) {
  const element = svg("g");
  for (const shape of shapes) element.append(shape); // One call could not take so many arguments.
  return element;
}

function pointsOf(network) {
  if (network === scene?.network) return laidOut.points;
  const shape = JSON.stringify([
    network.nodes.map(({ node, lat, lon }) => [node, lat, lon]),
    network.links.map(({ source, target }) => [source, target]),
  ]);
  if (shape !== laidOut.shape) laidOut = { shape, points: layout(network) };
  return laidOut.points;
}

// Scales the layout to fill the canvas. One axis may be stretched by up to 80% more than the other.
function fit(points, width, height, margin) {
  const axes = [width, height].map((size, axis) => {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values), high = Math.max(...values);
    return { size, middle: (low + high) / 2, scale: (size - 2 * margin) / (high - low || 1e-9) };
  });
  const most = 1.8 * Math.min(axes[0].scale, axes[1].scale);
  return points.map((point) => axes.map(({ size, middle, scale }, axis) => size / 2 + (point[axis] - middle) * Math.min(scale, most)));
}

// The nodes to mark with a ring, each with the words for its label.
function stopsOf(picked) {
  if (!picked?.vnfs) return new Map([picked?.node, picked?.source, picked?.target].filter(Boolean).map((node) => [node, []]));
  const stops = new Map();
  const all = [[picked.source, "in"], ...picked.nodes.map((node, index) => [node, isolated(picked.vnfs[index])]), [picked.target, "out"]];
  for (const [node, word] of all) stops.set(node, [...(stops.get(node) ?? []), word]);
  return stops;
}

// Finds the shape nearest to the pointer, since a thin line is hard to hit exactly.
function nearest([x, y]) {
  const { nodes, links, at, radius } = drawn;
  const toSegment = ([x1, y1], [x2, y2]) => {
    const along = Math.max(0, Math.min(((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2 || 1), 1));
    return Math.hypot(x1 + along * (x2 - x1) - x, y1 + along * (y2 - y1) - y);
  };
  const best = (items, distance, most) =>
    items.reduce((found, item) => { const gap = distance(item); return gap < found.gap ? { item, gap } : found; }, { gap: most }).item;
  return best(nodes, ({ node }) => toSegment(at.get(node), at.get(node)), radius + REACH / 2)
    ?? best(links, ({ source, target }) => toSegment(at.get(source), at.get(target)), REACH);
}

function onPoint(spot) {
  const found = spot && nearest(spot);
  canvas.classList.toggle("pointing", Boolean(found));
  const about = found && (found.node ? `${found.state}, ${found.cores ? `${coresOf(found)} cores, ` : ""}${counted(found.chains, "chain")}` : `${ms(found.latency_ms)}, ${loadOf(found)}`);
  byId("pointed").textContent = found ? `${nameOf(found)}: ${about}` : "";
}

function onClick(spot) {
  const found = nearest(spot);
  if (!found) return;
  const before = location.hash;
  pick(found.node ? { node: found.node } : { source: found.source, target: found.target });
  wasClicked = location.hash !== before;
}
