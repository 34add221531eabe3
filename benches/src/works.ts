// The pieces of work that are timed. Each run starts empty, and checks what it reads back.

import { isDeepStrictEqual } from "node:util";

import { Hearth, startRelay } from "./hearth.js";
import { type Entry, ledger } from "./ledger.js";
import type { Scope } from "./scope.js";
import { openSqlite } from "./sqlite.js";
import type { Store, Total } from "./store.js";

/** Returns the milliseconds that the work took, without its set-up and its check. */
export type Run = (scope: Scope) => Promise<number>;

export interface Work {
  name: string;
  title: string;
  hearth: Run;
  sqlite?: Run;
}

type Write = (store: Store, entries: Entry[]) => Promise<void>;

const BATCH = 10_000;
const SUMMED_RECORDS = 30_000;
/** The ledger's whole months. */
const MONTHS = Array.from(
  { length: 59 },
  (_, month) => [Date.UTC(2020, 9 + month), Date.UTC(2020, 10 + month)] as const,
);
const PASSES = 10;

const load: Write = async (store, entries) => {
  for (let from = 0; from < entries.length; from += BATCH) await store.putAll(entries.slice(from, from + BATCH));
};

const oneByOne: Write = async (store, entries) => {
  for (const entry of entries) await store.put(entry);
};

async function timed(store: Store, expected: Entry[], work: () => Promise<void>): Promise<number> {
  const started = performance.now();
  await work();
  const elapsed = performance.now() - started;
  const sorted = expected.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  if (!isDeepStrictEqual(await store.all(), sorted)) throw new Error("the records read back differ from those written");
  return elapsed;
}

function onBoth(write: Write, entries: Entry[]): { hearth: Run; sqlite: Run } {
  const on = (store: Store) => timed(store, entries, () => write(store, entries));
  return { hearth: async (scope) => on(await Hearth.create(scope)), sqlite: (scope) => on(openSqlite(scope)) };
}

async function firstSync(scope: Scope, entries: Entry[]): Promise<number> {
  const relay = await startRelay(scope);
  const source = await Hearth.create(scope, [relay]);
  await load(source, entries);
  await source.sync();
  const fresh = await Hearth.blank(scope);
  return timed(fresh, entries, async () => {
    await fresh.login(relay);
    await fresh.sync();
    if ((await fresh.count()) !== entries.length) throw new Error("sync returned before every record was there");
  });
}

function plainTotals(entries: Entry[], from: number, to: number): Total[] {
  const totals = new Map<string, number>();
  for (const { at, category, cents } of entries) {
    if (at >= from && at < to) totals.set(category, (totals.get(category) ?? 0) + cents);
  }
  return [...totals]
    .map(([category, total]) => ({ category, total }))
    .sort((a, b) => (a.category < b.category ? -1 : 1));
}

/** The mean time for one month, over every month in turn, after a pass that fills the caches. */
async function sums(store: Store): Promise<number> {
  const entries = ledger(SUMMED_RECORDS);
  await store.index();
  await load(store, entries);
  const expected = MONTHS.map(([from, to]) => plainTotals(entries, from, to));
  let elapsed = 0;
  for (let pass = 0; pass <= PASSES; pass++) {
    const answers: Total[][] = [];
    const started = performance.now();
    for (const [from, to] of MONTHS) answers.push(await store.totals(from, to));
    if (pass > 0) elapsed += performance.now() - started;
    if (!isDeepStrictEqual(answers, expected)) throw new Error("the sums differ from those of the records written");
  }
  return elapsed / (PASSES * MONTHS.length);
}

export function works(records: number, writes: number): Work[] {
  const entries = ledger(records);
  return [
    { name: "load", title: `load ${records} records, ${BATCH} a commit, no indexes`, ...onBoth(load, entries) },
    { name: "writes", title: `${writes} single durable writes, one client`, ...onBoth(oneByOne, ledger(writes)) },
    {
      name: "sums",
      title: `one month of ${SUMMED_RECORDS} ledger records, summed by category`,
      hearth: async (scope) => sums(await Hearth.create(scope)),
      sqlite: (scope) => sums(openSqlite(scope)),
    },
    {
      name: "sync",
      title: `first sync of ${records} records, key derivation included`,
      hearth: (scope) => firstSync(scope, entries),
    },
  ];
}
