// Positions the nodes, in arbitrary units: by their coordinates if all have some, else by their links.

const PIVOTS = 100;
const FEWEST_PIVOTS = 20;
const PAIRS = 100_000;
const ROUNDS = 40;

export function layout({ nodes, links }) {
  if (nodes.every((node) => node.lat !== null && node.lon !== null)) return geographic(nodes);
  return turnedToFit(byDistance(nodes, links));
}

function geographic(nodes) {
  const middle = nodes.reduce((sum, node) => sum + node.lat, 0) / nodes.length;
  const shrink = Math.max(Math.cos((middle * Math.PI) / 180), 0.3);
  const taken = new Map();
  const spread = Math.max(...nodes.map((node) => Math.abs(node.lat - middle)), 0.5) / 12;
  return nodes.map(({ lat, lon }) => {
    // Nodes at one site fan out around it.
    const earlier = taken.get(`${lat} ${lon}`) ?? 0;
    taken.set(`${lat} ${lon}`, earlier + 1);
    const away = spread * Math.sqrt(earlier);
    return [lon * shrink + away * Math.cos(2.4 * earlier), -lat + away * Math.sin(2.4 * earlier)];
  });
}

// Moves pairs of nodes towards their distance in hops, ever more gently (stress minimisation).
// Only linked pairs and pairs with a pivot node are moved, so large networks stay quick.
function byDistance(nodes, links) {
  const index = new Map(nodes.map((node, number) => [node.node, number]));
  const neighbours = nodes.map(() => []);
  const pairs = links.map(({ source, target }) => [index.get(source), index.get(target), 1]);
  for (const [a, b] of pairs) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  let seed = 1; // It is fixed, so the same network always looks the same.
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const stride = Math.ceil(nodes.length / Math.max(Math.min(PIVOTS, PAIRS / nodes.length), FEWEST_PIVOTS));
  let farthest = 1;
  for (let first = 0; first < nodes.length; first += stride) {
    const pivot = Math.min(first + Math.floor(random() * stride), nodes.length - 1);
    const hops = hopsFrom(pivot, neighbours);
    const apart = Math.max(...hops.values()) + 2;
    farthest = Math.max(farthest, apart);
    nodes.forEach((_, other) => other !== pivot && pairs.push([pivot, other, hops.get(other) ?? apart]));
  }
  // Two neighbours of a node would otherwise be free to lie on top of each other.
  for (const around of neighbours) {
    around.forEach((a, at) => around.slice(at + 1, at + 4).forEach((b) => a === b || pairs.push([a, b, 2])));
  }

  const flat = Int32Array.from(pairs.flat());
  const [x, y] = [0, 1].map(() => Float64Array.from(nodes, random));
  for (let round = 0; round < ROUNDS; round++) {
    const eagerness = farthest ** 2 * (0.05 / farthest ** 2) ** (round / (ROUNDS - 1));
    for (let step = 0; step < pairs.length; step++) {
      const at = 3 * Math.floor(random() * pairs.length), a = flat[at], b = flat[at + 1], wanted = flat[at + 2];
      const dx = x[a] - x[b], dy = y[a] - y[b];
      const length = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const share = (Math.min(eagerness / (wanted * wanted), 1) * (length - wanted)) / length / 2;
      x[a] -= share * dx; y[a] -= share * dy;
      x[b] += share * dx; y[b] += share * dy;
    }
  }
  return nodes.map((_, at) => [x[at], y[at]]);
}

// Rotates the layout to its least height, since the map is wide.
function turnedToFit(points) {
  const turned = (angle) => points.map(([x, y]) => [x * Math.cos(angle) - y * Math.sin(angle), x * Math.sin(angle) + y * Math.cos(angle)]);
  const height = (some) => Math.max(...some.map(([, y]) => y)) - Math.min(...some.map(([, y]) => y));
  const heights = Array.from({ length: 60 }, (_, step) => height(turned((step * Math.PI) / 60)));
  return turned((heights.indexOf(Math.min(...heights)) * Math.PI) / 60);
}

function hopsFrom(start, neighbours) {
  const hops = new Map([[start, 0]]);
  for (const [node, distance] of hops) {
    for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, distance + 1);
  }
  return hops;
}
