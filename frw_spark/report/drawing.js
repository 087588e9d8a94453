// Drawing a few nodes in two columns, with their names outside and their edges between. Nothing is
// scaled, and each name has lines of its own, so that names stay legible and never overlap.
const FONT = 12, LINE = 14, RADIUS = 7, GAP = 14, MOST_LINES = 10;

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const pen = document.createElement("canvas").getContext("2d");
function textWidth(text, weight = 400) {
  pen.font = `${weight} ${FONT}px ${getComputedStyle(document.body).fontFamily}`;
  return pen.measureText(text).width;
}

// Break a text anywhere, since an id has no words. One that is too long loses its middle.
function wrapped(text, width, most, weight) {
  const lines = [""];
  for (const character of text) {
    if (lines.at(-1) && textWidth(lines.at(-1) + character, weight) > width) lines.push("");
    lines[lines.length - 1] += character;
  }
  return lines.length <= most ? lines : [...lines.slice(0, most - 2), "…", lines.at(-1)];
}

// Depth first from the first node along the heaviest edges, so that a cycle is drawn as one.
function inTourOrder(nodes, edges) {
  const order = new Set();
  const visit = (node) => {
    if (order.has(node)) return;
    order.add(node);
    const own = edges.filter((edge) => edge.from === node || edge.to === node);
    own.sort((a, b) => b.weight - a.weight);
    for (const edge of own) visit(edge.from === node ? edge.to : edge.from);
  };
  nodes.forEach((node) => visit(node.id));
  return [...order].map((id) => nodes.find((node) => node.id === id));
}

// Give each node x and y, clockwise from the top left. Returns the drawing's size.
function placeNodes(nodes, room) {
  const widest = Math.max(...nodes.flatMap((n) => [textWidth(n.name, 700), textWidth(n.role)]));
  const names = Math.ceil(Math.min(widest + 1, 0.27 * room));
  const between = Math.min(room - 2 * (names + GAP), 320);
  for (const node of nodes) {
    node.lines = wrapped(node.name, names, MOST_LINES, 700);
    node.roleLines = node.role ? wrapped(node.role, names, 3, 400) : [];
  }
  const pitch = Math.max(56, ...nodes.map((n) => (n.lines.length + n.roleLines.length + 1) * LINE));
  const onTheRight = Math.floor(nodes.length / 2);
  const left = [nodes[0], ...nodes.slice(1 + onTheRight).reverse()];
  const height = left.length * pitch + 24;
  [left, nodes.slice(1, 1 + onTheRight)].forEach((column, side) => column.forEach((node, place) => {
    node.side = side ? 1 : -1;
    node.x = names + GAP + side * between;
    node.y = 12 + (place + 0.5) * (height - 24) / column.length;
  }));
  return { width: between + 2 * (names + GAP), height, between };
}

// The point at t of an edge's curve. It bends inwards within a column, and aside from its twins.
function curveOf(a, b, twin, twins, between) {
  const control = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
  if (a.side === b.side) {
    control.x -= a.side * (Math.min(30 + 0.45 * Math.abs(a.y - b.y), between) + 50 * twin);
  } else {
    const length = Math.hypot(b.x - a.x, b.y - a.y), aside = 44 * (twin - (twins - 1) / 2) * b.side;
    control.x -= aside * (b.y - a.y) / length;
    control.y += aside * (b.x - a.x) / length;
  }
  const at = (t) => {
    const mix = (axis) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * control[axis] + t ** 2 * b[axis];
    return { x: mix("x"), y: mix("y") };
  };
  const points = Array.from({ length: 15 }, (_, k) => at((k + 1) / 16));
  return { at, points, path: `M${a.x},${a.y}Q${control.x},${control.y} ${b.x},${b.y}` };
}

function arrowHead(curve, end) {
  let t = 1;
  const away = (point) => Math.hypot(point.x - end.x, point.y - end.y);
  while (t > 0.5 && away(curve.at(t)) < RADIUS + 5) t -= 0.002;
  const tip = curve.at(t), back = curve.at(t - 0.02);
  const turn = Math.atan2(tip.y - back.y, tip.x - back.x) * 180 / Math.PI;
  const transform = `translate(${tip.x} ${tip.y}) rotate(${turn})`;
  return svgElement("polygon", { class: "arrow", points: "1,0 -10,-4.5 -10,4.5", transform });
}

// Put a text on its edge, between the columns, where it covers no other text and is the farthest
// from the other edges. Null if there is no room.
function edgeText(text, curve, curves, taken, left, right) {
  const half = textWidth(text) / 2 + 3;
  const others = curves.filter((each) => each !== curve).flatMap((each) => each.points);
  const places = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8].map(curve.at).map((point) => {
    const x = Math.min(Math.max(point.x, left + half), right - half), { y } = point;
    const clear = Math.min(LINE, ...others.map((o) => Math.max(Math.abs(o.x - x) - half, Math.abs(o.y - y))));
    const isFree = taken.every((o) => Math.abs(o.x - x) > o.half + half || Math.abs(o.y - y) > LINE + 2);
    return isFree && 2 * half <= right - left && Math.abs(x - point.x) <= half && { x, y, half, clear };
  });
  const [best] = places.filter(Boolean).sort((a, b) => b.clear - a.clear);
  if (!best) return null;
  taken.push(best);
  const ground = svgElement("rect", { x: best.x - half, y: best.y - LINE / 2, width: 2 * half, height: LINE, rx: 3 });
  return svgElement("g", {}, ground, svgElement("text", { class: "amount", x: best.x, y: best.y + 4 }, text));
}

function nodeMark(node) {
  const at = { cx: node.x, cy: node.y }, dot = svgElement("circle", { class: "dot", r: RADIUS, ...at });
  if (node.colour) dot.style.fill = node.colour;
  let y = node.y + 4 - (node.lines.length + node.roleLines.length + 1) * LINE / 2;
  const x = node.x + node.side * GAP, anchor = node.side > 0 ? "start" : "end";
  const text = (style, lines) => svgElement("text", { class: style, "text-anchor": anchor },
    ...lines.map((line) => svgElement("tspan", { x, y: (y += LINE) }, line)));
  const halo = node.style.includes("account") ? [svgElement("circle", { class: "halo", r: RADIUS + 5, ...at })] : [];
  return svgElement("g", { class: node.style }, ...halo, dot, text("name", node.lines), text("role", node.roleLines));
}

// A node has id, name, role, style and colour. An edge has from, to, text, weight, style and
// isDirected, and the first edges get their texts first. Also counts the texts that found no room.
function drawGraph(givenNodes, edges, room) {
  const nodes = inTourOrder(givenNodes, edges), { width, height, between } = placeNodes(nodes, room);
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const heaviest = Math.max(...edges.map((edge) => edge.weight), Number.MIN_VALUE);
  const pairOf = (edge) => [edge.from, edge.to].sort().join();
  const lines = [], arrows = [], texts = [], taken = [];
  const margin = (width - between) / 2 + RADIUS + 4;
  const curves = edges.map((edge) => {
    const twins = edges.filter((other) => pairOf(other) === pairOf(edge));
    return curveOf(byId.get(edge.from), byId.get(edge.to), twins.indexOf(edge), twins.length, between);
  });
  edges.forEach((edge, place) => {
    const curve = curves[place], thickness = 1.2 + 2.3 * edge.weight / heaviest;
    lines.push(svgElement("path", { d: curve.path, class: edge.style ?? "", "stroke-width": thickness }));
    if (edge.isDirected) arrows.push(arrowHead(curve, byId.get(edge.to)));
    if (edge.text) texts.push(edgeText(edge.text, curve, curves, taken, margin, width - margin));
  });
  const size = { class: "drawing", role: "img", "aria-label": "The chosen row's ties", width, height };
  const svg = svgElement("svg", size, ...lines, ...arrows, ...texts.filter(Boolean), ...nodes.map(nodeMark));
  return { svg, unwritten: texts.filter((text) => !text).length };
}
