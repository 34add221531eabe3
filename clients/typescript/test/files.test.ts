//! Files in and out as streams.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { test } from "node:test";
import { collection, field } from "hearthd/node";
import { device, ids } from "./support.js";

const scans = collection("scans", { scan: field.file() });
const sha256 = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest("hex");
const all = async (stream: ReadableStream<Uint8Array>) => Buffer.from(await new Response(stream).arrayBuffer());

test("each kind of source comes back whole or in ranges, and can be queried", async (t) => {
  const table = await (await device(t)).db.open(scans);
  const bytes = randomBytes(1_100_000);
  const parts = [bytes.subarray(0, 7), bytes.subarray(7, 7), bytes.subarray(7)];
  const seen: number[] = [];
  const scan = await table.putFile(Readable.from(parts), { name: "a.bin", onProgress: (size) => seen.push(size) });
  assert.deepEqual([scan.hash, scan.type, seen], [sha256(bytes), "application/octet-stream", [1_039_360, 1_100_000]]);
  assert.ok((await all(table.getFile(scan))).equals(bytes));
  assert.deepEqual(await all(table.getFile(scan, { offset: 29_690, length: 20 })), bytes.subarray(29_690, 29_710));
  assert.deepEqual(await all(table.getFile(scan, { offset: 1_099_990, length: 99 })), bytes.subarray(-10));
  assert.equal((await all(table.getFile(scan, { offset: 2_000_000 }))).length, 0);
  assert.deepEqual(await table.fileStatus(scan), { complete: true, received: bytes.length, size: bytes.length });

  const blob = new Blob(["tea"], { type: "text/plain" });
  await table.bulkAdd([
    { id: "a", scan },
    { id: "b", scan: await table.putFile(blob, { name: "b.txt" }) },
    { id: "c", scan: await table.putFile(blob.stream(), { name: "c.md", type: "text/markdown" }) },
  ]);
  assert.equal(ids(await table.where("scan.type").startsWith("text/").orderBy("-scan.name").get()), "cb");
  assert.equal(ids(await table.where("scan.size").above(3).and("scan.hash").equals(scan.hash).get()), "a");

  // The lengths at which the hash's padding changes.
  for (const length of [0, 1, 55, 56, 63, 64, 65, 119, 120]) {
    const part = bytes.subarray(1, 1 + length);
    assert.deepEqual(await all(table.getFile(await table.putFile(part, { name: "part" }))), part);
  }
});

test("too much, a wrong hash and a file that is not here are refused", async (t) => {
  const { db } = await device(t);
  const table = await db.open(scans);
  const { pending } = await db.status();
  await assert.rejects(table.putFile(new Uint8Array(100 * 2 ** 20 + 1), { name: "big" }), { kind: "limit" });
  for (const source of ["text", Readable.from(["text"]), new ArrayBuffer(1)]) {
    await assert.rejects(table.putFile(source as never, { name: "text" }), { kind: "validation" });
  }
  assert.equal((await db.status()).pending, pending);

  const scan = await table.putFile(randomBytes(9), { name: "a" });
  assert.throws(() => table.getFile(scan, { length: -1 }), { kind: "validation" });
  await assert.rejects(all(table.getFile({ ...scan, hash: "0".repeat(64) })), { kind: "crypto" });
  await assert.rejects(all(table.getFile({ ...scan, size: 8 })), { kind: "crypto" });
  const other = await db.open(collection("other", { scan: field.file() }));
  await assert.rejects(all(other.getFile(scan)), {
    kind: "sync",
    data: { reason: "incomplete", received: 0, size: 9 },
  });
});

test("an upload goes on after the daemon is killed", async (t) => {
  const laptop = await device(t);
  const table = await laptop.db.open(scans);
  const bytes = randomBytes(1_100_000);
  async function* source() {
    yield bytes.subarray(0, 1_050_000);
    await laptop.kill();
    await laptop.start();
    yield bytes.subarray(1_050_000);
  }
  assert.equal((await table.putFile(source(), { name: "a" })).hash, sha256(bytes));
});
