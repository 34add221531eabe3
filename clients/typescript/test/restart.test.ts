//! Lost replies, restarts and locks.

import assert from "node:assert/strict";
import { test } from "node:test";
import type { HearthError } from "hearthd";
import { proxy } from "./proxy.js";
import { device, follow, ids, KEYS, relay, todos, until } from "./support.js";

test("writes whose replies are lost are applied once, in order, under the same ids", async (t) => {
  const { client, socket } = await device(t);
  const between = await proxy(t, socket);
  const table = await (await client({ socket: between.socket })).open(todos);
  await table.add({ id: "z", title: "first" });
  let hooks = 0;
  table.afterWrite(() => hooks++);
  between.drop.push("record.add", "record.add", "record.update");
  const draft = { title: "Tea" };
  const writes = Promise.all([table.add(draft), table.update("z", { inc: { votes: 1 } }), table.get("z")]);
  draft.title = "changed afterwards";
  const [id, , read] = await writes;
  assert.deepEqual([between.drop, between.count("record.add"), hooks, read?.votes], [[], 4, 2, 1]);
  const stored = (await table.all().get()).map((todo) => [todo.id, todo.title, todo.votes]);
  assert.deepEqual(stored, [
    [id, "Tea", 0],
    ["z", "first", 1],
  ]);
});

test("a call that cannot be repeated is sent once, and says that its outcome is unknown", async (t) => {
  const { client, socket } = await device(t, { relays: [await relay(t)] });
  const between = await proxy(t, socket);
  const db = await client({ socket: between.socket });
  await db.open(todos);
  between.drop.push("share");
  await assert.rejects(db.sharing.share(todos), { kind: "connection", data: { uncertain: true } });
  await db.sync();
  assert.deepEqual([between.count("share"), (await db.sharing.invites()).length], [1, 1]);
});

test("a request that ends every connection is given up", async (t) => {
  const { client, socket } = await device(t);
  const between = await proxy(t, socket);
  const db = await client({ socket: between.socket });
  between.drop.push(...Array<string>(9).fill("kv.set"));
  await assert.rejects(db.kv.set("k", 1), { kind: "connection", data: { uncertain: true } });
  assert.equal(await db.kv.get("k"), 1);
});

test("a slow call waits for earlier writes, and holds up no later one", async (t) => {
  const { client, socket, db: direct } = await device(t, { relays: [await relay(t)] });
  const between = await proxy(t, socket);
  const db = await client({ socket: between.socket });
  const release: (() => void)[] = [];
  between.hold.set("kv.set", new Promise<void>((resolve) => release.push(resolve)));
  const first = Promise.all([db.kv.set("k", 1), db.sync()]);
  await direct.sync();
  release[0]?.();
  await first;
  assert.deepEqual(between.seen, ["kv.set", "status", "sync"]);
  between.hold.set("sync", new Promise<void>((resolve) => release.push(resolve)));
  const second = db.sync();
  await db.kv.set("k", 2);
  assert.equal(await db.kv.get("k"), 2);
  release[1]?.();
  await second;
});

test("increments in flight count once across kill -9 and a locked start, and watches resume", async (t) => {
  const daemon = await device(t);
  const table = await daemon.db.open(todos);
  await table.add({ id: "a", title: "A" });
  const [list, status] = [follow(t, table.all().watch()), follow(t, daemon.db.watchStatus())];
  await until(() => list().data);
  const vote = () => table.update("a", { inc: { votes: 1 } });
  const votes = Array.from({ length: 300 }, vote);
  await votes[0];
  await daemon.kill();
  await until(() => list().error?.kind === "connection");
  assert.equal(ids(list().data), "a");
  votes.push(vote());
  await daemon.start({ locked: true });
  await until(() => list().error?.kind === "locked" && status().data?.state === "locked");
  votes.push(vote());
  await daemon.db.call("unlock", { password: KEYS[0] });
  assert.deepEqual(
    (await Promise.all(votes)).map((todo) => todo.votes),
    votes.map((_, n) => n + 1),
  );
  await until(() => list().data?.[0]?.votes === 302 && !list().error && status().data?.state === "offline");
});

test("a lock fails calls, empties watches, and unlocking resumes them", async (t) => {
  const { db, hearth, unlock } = await device(t);
  await db.kv.set("k", 1);
  const value = follow(t, db.kv.watch("k"));
  await until(() => value().data);
  await hearth("lock");
  await assert.rejects(db.kv.set("k", 2), { kind: "locked" });
  await until(() => value().error?.kind === "locked");
  assert.equal(value().data, undefined);
  await unlock();
  await db.kv.set("k", 3);
  await until(() => value().data === 3);
});

test("calls give up after retryFor, and the client still comes back", async (t) => {
  const daemon = await device(t);
  const db = await daemon.client({ retryFor: 50 });
  const value = follow(t, db.kv.watch("k"));
  await daemon.kill();
  await until(() => value().error);
  const unsent = (kind: string) => (error: HearthError) => error.kind === kind && !error.data.uncertain;
  await assert.rejects(db.kv.set("never", 1), unsent("connection"));
  await daemon.start({ locked: true });
  await assert.rejects(db.kv.set("never", 1), unsent("locked"));
  await daemon.unlock();
  await daemon.db.kv.set("k", 1);
  await until(() => value().data === 1);
  assert.equal(await db.kv.has("never"), false);
});
