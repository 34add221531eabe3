//! Two accounts and a relay.

import assert from "node:assert/strict";
import { test } from "node:test";
import { device, follow, ids, KEYS, relay, todos, until } from "./support.js";

test("a reader joins by a link, follows the list, is promoted and is removed", async (t) => {
  const { db: owner } = await device(t, { relays: [await relay(t)] });
  const { db: friend } = await device(t, { key: KEYS[1] });
  const table = await owner.open(todos);
  void table.add({ id: "a", title: "A" });
  const { link } = await owner.sharing.share(todos, { role: "reader", expires: new Date(Date.now() + 3_600_000) });
  assert.equal((await friend.sharing.inspect(link)).role, "reader");
  await assert.rejects(friend.sharing.join("no link"), { kind: "invite" });
  await friend.sharing.setProfile({ name: "Friend" });
  assert.deepEqual((await friend.sharing.join(link)).collections, ["todos"]);
  const theirs = await friend.open(todos);
  const list = follow(t, theirs.all().watch());
  await table.add({ id: "b", title: "B" });
  await until(() => ids(list().data) === "ab");
  await assert.rejects(theirs.add({ title: "C" }), { kind: "forbidden" });

  const { key } = await friend.sharing.profile();
  const standing = async () => (await friend.sharing.members(todos)).standing;
  await until(async () => (await owner.sharing.members(todos)).members.some(({ name }) => name === "Friend"));
  await owner.sharing.setRole(todos, key, "writer");
  await until(async () => (await standing()) === "writer");
  await Promise.all([theirs.add({ id: "c", title: "C" }), friend.sync()]);
  await owner.sync();
  assert.equal(ids(await table.all().get()), "abc");
  await owner.call("record.put", { collection: "notes", record: { id: "n" } });
  await friend.sharing.join((await owner.sharing.share("notes")).link);
  await owner.sync();
  assert.deepEqual((await owner.sharing.remove(todos, key)).remaining, ["notes"]);
  await until(async () => (await standing()) === "removed");
  assert.deepEqual((await owner.sharing.removeFromAll(key)).removed, ["notes"]);
});

test("invitations are sent, declined, accepted and closed", async (t) => {
  const relays = [await relay(t)];
  const [{ db: owner }, { db: friend }] = [await device(t, { relays }), await device(t, { key: KEYS[1], relays })];
  await owner.open(todos);
  const { key } = await friend.sharing.profile();
  const invitation = async () => (await until(async () => (await friend.sharing.inbox()).invitations[0])).id;
  const { invite } = await owner.sharing.invite(key, todos);
  await friend.sharing.decline(await invitation());
  await owner.sharing.closeInvite(invite);
  assert.deepEqual(await owner.sharing.invites(todos), []);
  await owner.sharing.invite(key, [todos]);
  assert.deepEqual((await friend.sharing.accept(await invitation(), { as: "theirs" })).collections, ["theirs"]);
  await friend.sharing.leave("theirs");
  assert.equal((await friend.sharing.members("theirs")).standing, "left");
  await owner.sharing.unshare(todos);
  assert.equal((await owner.sharing.members(todos)).members.length, 1);
});
