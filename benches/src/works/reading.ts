// Reads on one device, with warm caches: a month's records, its sums, and one record by id.

import { agree, agreeOnPeriod, totals, within } from "../answers.js";
import { echo } from "../floors.js";
import { type Entry, ledger, MONTHS } from "../ledger.js";
import { grouped, interleaveWarm, median, timedEach, type Work } from "../measure.js";
import { scoped } from "../scope.js";
import { Hearth } from "../stores/hearth.js";
import { openSqlite } from "../stores/sqlite.js";
import { load, type Store } from "../stores/store.js";

function onBoth(entries: Entry[], runs: number, run: (store: Store) => Promise<number>) {
  return scoped(async (scope) => {
    const [hearth, sqlite] = [await Hearth.create(scope), openSqlite(scope)];
    for (const store of [hearth, sqlite]) await load(store, entries);
    const times = await interleaveWarm(runs, { hearth: () => run(hearth), sqlite: () => run(sqlite) });
    return { unit: "ms", hearth: times.hearth, peer: { name: "SQLite", figures: times.sqlite } } as const;
  });
}

export const month: Work = async ({ records, runs }) => {
  const entries = ledger(records);
  const expected = MONTHS.map((period) => within(entries, period));
  const figures = await onBoth(entries, runs, async (store) => {
    const [mean, found] = await timedEach(MONTHS, (period) => store.period(period));
    for (const [n, inMonth] of expected.entries()) agreeOnPeriod(found[n] ?? [], inMonth);
    return mean;
  });
  const rows = Number(median(expected.map(({ length }) => length)).toPrecision(2));
  return [{ title: `one month by index, about ${grouped(rows)} rows, parsed`, ...figures }];
};

export const sums: Work = async ({ records, runs }) => {
  const entries = ledger(Math.ceil(records * 0.3));
  const periods = Array.from({ length: 10 }, () => MONTHS).flat();
  const expected = periods.map((period) => totals(within(entries, period)));
  const figures = await onBoth(entries, runs, async (store) => {
    const [mean, found] = await timedEach(periods, (period) => store.totals(period));
    agree("the sums", found, expected);
    return mean;
  });
  const title = `one month of ${grouped(entries.length)} records, summed by category`;
  return [{ title, ...figures }];
};

export const get: Work = ({ records, runs }) =>
  scoped(async (scope) => {
    const entries = ledger(records);
    const hearth = await Hearth.create(scope);
    await load(hearth, entries);
    const bounce = await echo(scope);
    // Ids are random, so these lie all over the table.
    const wanted = entries.filter((_, n) => n % 5 === 0);
    const lines = wanted.map((entry) => `${JSON.stringify(entry)}\n`);
    const times = await interleaveWarm(runs, {
      hearth: async () => {
        const [mean, found] = await timedEach(wanted, ({ id }) => hearth.get(id));
        agree("records by id", found, wanted);
        return mean;
      },
      bare: async () => {
        const [mean, found] = await timedEach(lines, bounce);
        agree("the echo", found, lines);
        return mean;
      },
    });
    const peer = { name: "bare round trip", figures: times.bare };
    return [{ title: "get by id", unit: "ms", hearth: times.hearth, peer }];
  });
