// Shows `scene`, which drawing/scene.py describes, with plotly.js. At the time t a mode u is Re(u exp(−it)).
"use strict";

const PERIOD = 2000; // Milliseconds
const SETTLING = 300; // Milliseconds that plotly's camera takes to come to rest
const SWING = 0.12; // The largest motion, in sizes of the body
const ARROW = 0.05;
const KEY = 130; // Pixels that the colour bar takes
const UNIT = 2 ** -14;
const SIGNED = [[0, "#0b4a8f"], [0.25, "#6bacd1"], [0.5, "#f7f7f7"], [0.75, "#e58268"], [1, "#8f0c25"]];

const [view, swing, size] = ["view", "swing", "size"].map((id) => document.getElementById(id));
const rows = [...document.querySelectorAll("tbody tr")];
const decode = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const columns = (flat, width) => Array.from({ length: width }, (_, i) => flat.filter((_, n) => n % width === i));
const scalar = scene.components === 1;
const graph = scalar && scene.ambient < 3; // The value is drawn along the first free axis.
let mode; // The one that is shown, decoded
let phase = 0;
let resumes = 0; // When the swing may go on

function decodeShape({ x, simplices, arrows }) {
  return {
    x: columns(decode(x, Float32Array), 3),
    simplices: columns(decode(simplices, Uint16Array), scene.dimension + 1),
    arrows: decode(arrows, Uint16Array),
  };
}

/** Each component of the mode at the current phase. */
function values() {
  const [cos, sin] = [UNIT * Math.cos(phase), UNIT * Math.sin(phase)];
  return mode.real.map((real, i) => Float32Array.from(real, (re, n) => re * cos + (mode.imag?.[i][n] ?? 0) * sin));
}

const lengths = (u) => Float32Array.from(u[0], (_, n) => Math.hypot(u[0][n], u[1][n], u[2]?.[n] ?? 0));
const path = ([x, y, z], line) => ({ type: "scatter3d", mode: "lines", x, y, z, line, hoverinfo: "skip" });

function surface([x, y, z], [i, j, k], style) {
  const lighting = { ambient: 0.72, diffuse: 0.4, specular: 0, fresnel: 0, facenormalsepsilon: 0 };
  return { type: "mesh3d", x, y, z, i, j, k, flatshading: true, lighting, hoverinfo: "skip", ...style };
}

function body(u) {
  const motion = scene.moves ? u : [0, 1, 2].map((axis) => (graph && axis === scene.ambient ? u[0] : null));
  const scale = SWING * size.value * (scene.dimension === 1 ? 2 : 1);
  const x = mode.x.map((rest, axis) => (motion[axis] ? rest.map((at, n) => at + scale * motion[axis][n]) : rest));
  const colour = scalar ? u[0] : scene.moves ? mode.lengths : lengths(u);
  const text = `${scalar ? scene.symbol : `|${scene.symbol}|`} / max |${scene.symbol}|`;
  const colorbar = { title: { text }, len: 0.5, thickness: 14 };
  const key = { colorscale: scalar ? SIGNED : "Viridis", cmin: scalar ? -1 : 0, cmax: 1, colorbar, showscale: true };
  if (scene.dimension === 2) return surface(x, mode.simplices, { intensity: colour, ...key });
  const [starts, ends] = mode.simplices;
  const along = (at, gap) => [...starts].flatMap((start, n) => [at[start], at[ends[n]], gap]);
  const colours = scalar && !graph ? [SIGNED[0], [0.5, "#aaa"], SIGNED[4]] : key.colorscale; // White would not show.
  const line = graph ? { color: SIGNED[0][1] } : { ...key, colorscale: colours, color: along(colour, 0) };
  return path(x.map((at) => along(at, null)), { width: 7, ...line });
}

/** Each arrow is a shaft and two barbs. On a flat body they lie just above it. */
function arrows(u) {
  const points = [[], [], []];
  for (const n of mode.arrows) {
    const shaft = [0, 1, 2].map((axis) => ARROW * size.value * (u[axis]?.[n] ?? 0));
    const side = [shaft[2] - shaft[1], shaft[0], -shaft[0]].map((entry, axis) => (axis < scene.ambient ? entry : 0));
    points.forEach((list, axis) => {
      const tail = mode.x[axis][n] + (axis >= scene.ambient ? ARROW / 20 : 0);
      const [tip, neck] = [tail + shaft[axis], tail + 0.7 * shaft[axis]];
      list.push(tail, tip, null, neck + 0.15 * side[axis], tip, neck - 0.15 * side[axis], null);
    });
  }
  return path(points, { color: "#d6402b", width: 3 });
}

/** What does not move: the outline, a solid's skin and the directions of the axes. */
function surroundings() {
  const outline = path(columns(decode(scene.outline, Float32Array), 3), { color: "#666", width: 2 });
  const outer = decodeShape(scene.skin ?? scene.shapes[0]);
  const corner = outer.x.map((at) => at.reduce((a, b) => Math.min(a, b), 0) - ARROW);
  const spokes = corner.map((at, axis) => [0, 1, 2].flatMap((tip) => [at, at + 0.08 * (tip === axis), null]));
  const text = [..."xyz"].flatMap((name, axis) => ["", graph && axis === 2 ? scene.symbol : name, ""]);
  const labels = { mode: "lines+text", text, textposition: "bottom left" };
  const compass = { ...path(spokes, { color: "#999", width: 2 }), ...labels };
  return [
    outline,
    ...(scene.ambient > 1 ? [compass] : []),
    ...(scene.skin ? [surface(outer.x, outer.simplices, { color: "#9ab", opacity: 0.1 })] : []),
  ];
}

const still = surroundings();
const axis = () => ({ visible: false, range: [-0.8, 0.8] });
const headOn = scene.ambient === 1 || (scene.ambient === 2 && !graph && !scene.moves);
const far = Math.max(1, view.clientHeight / Math.max(view.clientWidth - KEY, KEY)); // A narrow view needs more room.
const [x, y, z] = (headOn ? [0, 0, 0.85] : [0.4, -0.7, 0.6]).map((entry) => far * entry);
const layout = {
  margin: { l: 0, r: 0, t: 0, b: 0 },
  showlegend: false,
  scene: {
    xaxis: axis(),
    yaxis: axis(),
    zaxis: axis(),
    aspectmode: "cube",
    dragmode: "orbit",
    hovermode: false,
    camera: { eye: { x, y, z }, up: { x: 0, y: +headOn, z: +!headOn } },
  },
};

const modeBarButtons = [["orbitRotation", "pan3d", "resetCameraLastSave3d", "toImage"]];
const config = { responsive: true, displaylogo: false, modeBarButtons };

function draw() {
  const u = values();
  const traces = [body(u), ...(mode.arrows.length ? [arrows(u)] : []), ...still];
  const camera = view._fullLayout?.scene?._scene?.getCamera(); // The layout's own lags behind the wheel.
  if (camera) view.layout.scene.camera = camera;
  return Plotly.react(view, traces, view.layout ?? layout, config);
}

function pick(number) {
  const { shape, real, imag } = scene.modes[number];
  const components = (text) => text && columns(decode(text, Int16Array), scene.components);
  mode = { ...decodeShape(scene.shapes[shape]), real: components(real), imag: components(imag) };
  phase = 0;
  if (scene.moves) mode.lengths = lengths(values());
  rows.forEach((row, n) => row.setAttribute("aria-selected", n === number));
  return draw();
}

/** Drawing would undo a turn or a zoom that is under way, so the swing waits for it. */
async function animate(before) {
  const now = await new Promise(requestAnimationFrame);
  if (swing.checked && now > resumes) {
    phase += (2 * Math.PI * Math.min(now - before, PERIOD / 12)) / PERIOD;
    await draw();
  }
  animate(now);
}

rows.forEach((row, number) => {
  row.tabIndex = 0;
  row.onfocus = () => pick(number);
  row.onkeydown = ({ key }) => rows[number + ({ ArrowDown: 1, ArrowUp: -1 }[key] ?? 0)]?.focus();
});
view.addEventListener("pointerdown", () => (resumes = Infinity), true);
view.addEventListener("wheel", () => (resumes = performance.now() + SETTLING), true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (resumes = performance.now() + SETTLING));
size.oninput = draw;
swing.onchange = () => ((phase = 0), draw());
swing.checked = !matchMedia("(prefers-reduced-motion: reduce)").matches;
pick(0).then(() => animate(performance.now()));
