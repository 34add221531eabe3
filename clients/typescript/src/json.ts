//! JSON that keeps 64-bit integers exact, through the native parser and printer wherever they lose nothing.

import { HearthError, invalid } from "./error.js";

/** An integer beyond 2^53 reads as a `bigint`. */
export type Json = null | boolean | number | bigint | string | readonly Json[] | { readonly [name: string]: Json };

/** Above the daemon's limit, which gives the exact refusal. This one stops a cycle. */
const DEEPEST = 100;
// Spelt out, because V8 skips ahead through a fixed-length pattern but not through a counted one.
const LONG_INTEGER = new RegExp(`[-:,[]${"\\d".repeat(16)}`);
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

export function randomHex(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Reads a line as the daemon prints it, with no space between tokens. */
export function parse(line: string): unknown {
  if (!LONG_INTEGER.test(line)) return JSON.parse(line);
  // Random, so that no stored string can pass for an integer.
  const mark = randomHex();
  const marked = line.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

/** Prints a value, and refuses what JSON would silently turn into something else. */
export function stringify(value: unknown): string {
  return isPlain(value, 0) ? JSON.stringify(value) : print(value, "params", 0);
}

function isPlainNumber(value: number): boolean {
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER && !Object.is(value, -0);
}

function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return true;
  if (typeof value === "number") return isPlainNumber(value);
  if (typeof value !== "object" || depth > DEEPEST) return false;
  if (Array.isArray(value)) {
    for (const item of value) if (!isPlain(item, depth + 1)) return false;
    return true;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return value instanceof Date && !Number.isNaN(value.getTime());
  for (const name in value) {
    const member = (value as Record<string, unknown>)[name];
    if (member !== undefined && !isPlain(member, depth + 1)) return false;
  }
  return true;
}

function print(value: unknown, name: string, depth: number): string {
  const refuse = (what: string) => invalid(`\`${name}\` holds ${what}, which cannot be stored; convert it first`, name);
  if (depth > DEEPEST) {
    throw new HearthError("limit", "a value nests too deeply, or holds itself; flatten it", { limit: "nesting" });
  }
  if (typeof value === "string" || typeof value === "boolean" || value === null) return JSON.stringify(value);
  if (typeof value === "bigint") {
    if (value < -(2n ** 63n) || value >= 2n ** 64n) throw refuse("an integer of more than 64 bits");
    return value.toString();
  }
  if (typeof value === "number") {
    if (!Number.isFinite(value)) throw refuse(String(value));
    // With an exponent it stays a double, and so comes back as a `number`.
    return isPlainNumber(value) ? String(value) : value === 0 ? "-0.0" : value.toExponential();
  }
  if (typeof value !== "object") throw refuse(value === undefined ? "undefined" : `a ${typeof value}`);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => print(item, name, depth + 1)).join(",")}]`;
  if (value instanceof Date && Number.isNaN(value.getTime())) throw refuse("an invalid Date");
  if ("toJSON" in value && typeof value.toJSON === "function") {
    return print((value as { toJSON(): unknown }).toJSON(), name, depth + 1);
  }
  const type = Object.prototype.toString.call(value).slice(8, -1);
  if (type !== "Object") throw refuse(`a value of type ${type}`);
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${print(member, key, depth + 1)}`).join(",")}}`;
}
