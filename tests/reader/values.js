// proto/changes.md, "Values": JSON in which an integer is a BigInt and a double is a Number.
import { parse as parseWith } from "lossless-json";

export const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function parseNumber(text) {
  const integer = /^-?\d+$/.test(text) && text !== "-0" ? BigInt(text) : null;
  return integer !== null && integer >= -(2n ** 63n) && integer < 2n ** 64n ? integer : Number(text);
}

export const parse = (text) => parseWith(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue });

function double(value) {
  if (Object.is(value, -0)) return "-0.0";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-5 || size >= 1e16)) return value.toExponential();
  return Number.isInteger(value) ? `${value}.0` : `${value}`;
}

export function canonical(value) {
  if (typeof value === "bigint") return `${value}`;
  if (typeof value === "number") return double(value);
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const names = Object.keys(value).sort(byBytes);
  return `{${names.map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}
