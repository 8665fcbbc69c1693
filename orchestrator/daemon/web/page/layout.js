// Where to draw each node, in arbitrary units: by its coordinates if all have some.

const PIVOTS = 100;
const ROUNDS = 60;

export function layout({ nodes, links }) {
  if (nodes.every((node) => node.lat !== null && node.lon !== null)) return geographic(nodes);
  return byDistance(nodes, links);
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
// Only pairs with one of some pivots count, and linked ones, so large networks stay quick.
function byDistance(nodes, links) {
  const index = new Map(nodes.map((node, number) => [node.node, number]));
  const neighbours = nodes.map(() => []);
  const pairs = links.map(({ source, target }) => [index.get(source), index.get(target), 1]);
  for (const [a, b] of pairs) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  let farthest = 1;
  for (let pivot = 0; pivot < nodes.length; pivot += Math.ceil(nodes.length / PIVOTS)) {
    const hops = hopsFrom(pivot, neighbours);
    const apart = Math.max(...hops.values()) + 2;
    farthest = Math.max(farthest, apart);
    nodes.forEach((_, other) => other !== pivot && pairs.push([pivot, other, hops.get(other) ?? apart]));
  }

  let seed = 1; // The same network always looks the same.
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = nodes.map(() => [random(), random()]);
  for (let round = 0; round < ROUNDS; round++) {
    const eagerness = farthest ** 2 * (0.05 / farthest ** 2) ** (round / (ROUNDS - 1));
    for (let step = 0; step < pairs.length; step++) {
      const [a, b, wanted] = pairs[Math.floor(random() * pairs.length)];
      const dx = points[a][0] - points[b][0], dy = points[a][1] - points[b][1];
      const length = Math.hypot(dx, dy) || 1e-6;
      const share = (Math.min(eagerness / wanted ** 2, 1) * (length - wanted)) / length / 2;
      points[a][0] -= share * dx; points[a][1] -= share * dy;
      points[b][0] += share * dx; points[b][1] += share * dy;
    }
  }
  return points;
}

function hopsFrom(start, neighbours) {
  const hops = new Map([[start, 0]]);
  for (const [node, distance] of hops) {
    for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, distance + 1);
  }
  return hops;
}
