//! Aggregates.

import assert from "node:assert/strict";
import { test } from "node:test";
import { collection, field } from "hearthd";
import { device, follow, until } from "./support.js";

const ledger = collection("ledger", { at: field.date(), cents: field.bigint(), category: field.string().optional() });

test("groups come with their fields' types, and stay current", async (t) => {
  const table = await (await device(t)).db.open(ledger);
  await table.bulkAdd([
    { at: "2030-01-31T23:30Z", cents: 2n ** 60n, category: "rent" },
    { at: "2030-02-10", cents: 1n, category: "rent" },
    { at: "2030-01-10", cents: -5n },
  ]);
  const sums = table.all().aggregate({ total: { sum: "cents" }, rows: { count: "*" } });
  assert.deepEqual(await sums.groupBy("category").get(), [
    { category: null, total: -5n, rows: 1 },
    { category: "rent", total: 2n ** 60n + 1n, rows: 2 },
  ]);
  const months = sums.groupBy("at", "month", { timeZone: "Europe/Oslo", as: "month" });
  assert.deepEqual(await months.orderBy("-month").limit(1).get(), [
    { month: "2030-02", total: 2n ** 60n + 1n, rows: 2 },
  ]);
  assert.deepEqual(
    await months
      .having({ rows: 2 })
      .having({ total: { $lt: 0n } })
      .get(),
    [],
  );
  assert.throws(() => table.all().limit(1).aggregate({}), { kind: "validation" });

  const now = follow(
    t,
    table
      .where("cents")
      .below(0n)
      .aggregate({ total: { sum: "cents" } })
      .watch(),
  );
  await until(() => now().data?.[0]?.total === -5n);
  await table.add({ at: new Date(), cents: -2n });
  await until(() => now().data?.[0]?.total === -7n);
});
