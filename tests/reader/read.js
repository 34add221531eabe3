// Prints an account's private collections as one JSON object, from a relay and proto/ alone.
//
//     node read.js RELAY ACCOUNT < password-file
import { text } from "node:stream/consumers";
import { fetchEvents, linesOf } from "./events.js";
import { keysOf, rootOf } from "./keys.js";
import { merge } from "./merge.js";
import { canonical } from "./values.js";

function fail(message) {
  console.error(message);
  process.exit(1);
}

const [relay, account] = process.argv.slice(2);
if (!account) fail("usage: node read.js RELAY ACCOUNT < password-file");
const root = await rootOf(account, (await text(process.stdin)).replace(/\r?\n$/, ""));

async function read(collection) {
  const keys = keysOf(root, collection);
  return merge(linesOf(await fetchEvents(relay, keys.writerKey), keys));
}

const catalog = await read("$catalog");
if (!catalog.some(({ id }) => id === "account")) fail("the relay has no account of this name and password");

const collections = [["$kv", await read("$kv")]];
for (const { id, shared } of catalog) {
  if (shared || id.startsWith("joined/")) console.error(`skipped ${JSON.stringify(id)}: it has a roster`);
  else if (/^own\/[^$]/.test(id)) collections.push([id.slice(4), await read(id.slice(4))]);
}
console.log(canonical(Object.fromEntries(collections)));
