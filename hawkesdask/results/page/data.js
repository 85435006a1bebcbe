"use strict";
// Unpacking what payload.py wrote, and the helpers that every part of the page uses.

const ARRAYS = {
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  float32: Float32Array,
  float64: Float64Array,
};
const MISSING = 65535;

function unpack({ dtype, base64 }) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return new ARRAYS[dtype](bytes.buffer);
}

function unpackAll(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(unpackAll);
  if ("base64" in value) return unpack(value);
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, unpackAll(each)]));
}

const data = unpackAll(JSON.parse(document.getElementById("data").textContent));
const columns = new Map(data.columns.map((column) => [column.name, column]));

// One row of a quantised array, or null if the result has no such curve.
function curve(packed, row) {
  if (!packed) return null;
  const length = packed.codes.length / packed.low.length;
  const codes = packed.codes.subarray(row * length, (row + 1) * length);
  return Array.from(codes, (code) =>
    code === MISSING ? NaN : packed.low[row] + packed.step[row] * code,
  );
}

// Text only ever enters the page through `append`, so a label is never taken for markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== null && child !== undefined));
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function range(count) {
  return Array.from({ length: count }, (_, place) => place);
}

// The least and the greatest of the finite values.
function extent(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  return [low, high];
}

const wholeNumbers = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

function number(value, digits = 3) {
  if (Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (size === Infinity) return value > 0 ? "∞" : "-∞";
  if (size >= 10 ** digits) return wholeNumbers.format(value);
  if (size > 0 && size < 1e-4) return value.toExponential(Math.min(digits - 1, 1));
  return String(Number(value.toPrecision(digits)));
}

// One that is too small for a float has become 0.
function probability(value, digits) {
  return value < 1e-300 ? "<1e-300" : number(value, digits);
}

function counted(count, noun) {
  return `${wholeNumbers.format(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function timeUnit(longest) {
  return longest < 1 ? { scale: 1000, name: "ms" } : { scale: 1, name: "s" };
}

function signClass(effect) {
  return effect < 0 ? "inhibitory" : "excitatory";
}

function regionOf(node) {
  const region = data.nodes.region;
  return region ? region.names[region.codes[node]] : "";
}
