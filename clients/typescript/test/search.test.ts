//! Searching.

import assert from "node:assert/strict";
import { test } from "node:test";
import { collection, field } from "hearthd";
import { device, follow, until } from "./support.js";

const notes = collection(
  "notes",
  { title: field.string(), tags: field.set(field.string()), size: field.bigint().optional() },
  { search: ["title", "tags"] },
);

test("a search gives typed hits, best first, and can be watched", async (t) => {
  const table = await (await device(t)).db.open(notes);
  await table.bulkAdd([
    { id: "a", title: "Cafeteria menu", size: 1n },
    { id: "b", title: "Menu", tags: ["Café"], size: 2n },
    { id: "c", title: "Rent" },
  ]);
  const cafe = table.search("CAFE");
  const [best, next, ...rest] = await cafe.select("size").get();
  assert.deepEqual([best?.record, next?.record, rest], [{ id: "b", size: 2n }, { id: "a", size: 1n }, []]);
  assert.ok(best && next && best.score > next.score);
  for (const search of [cafe.offset(1).limit(1), cafe.where({ size: { $lt: 2n } }).where({ id: { $ne: "c" } })]) {
    assert.deepEqual(await search.select("size").get(), [next]);
  }

  const seen = follow(t, cafe.watch());
  await table.update("c", { add: { tags: ["café"] } });
  await table.delete("b");
  await until(
    () =>
      seen()
        .data?.map((hit) => hit.record.id)
        .join("") === "ca",
  );
});
