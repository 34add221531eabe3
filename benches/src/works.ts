// The pieces of work that are timed. Each run starts empty, and ends by reading everything back.

import { isDeepStrictEqual } from "node:util";

import { Hearth, startRelay } from "./hearth.js";
import { type Entry, ledger } from "./ledger.js";
import type { Scope } from "./scope.js";
import { openSqlite } from "./sqlite.js";
import type { Store } from "./store.js";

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

export function works(records: number, writes: number): Work[] {
  const entries = ledger(records);
  return [
    { name: "load", title: `load ${records} records, ${BATCH} a commit, no indexes`, ...onBoth(load, entries) },
    { name: "writes", title: `${writes} single durable writes, one client`, ...onBoth(oneByOne, ledger(writes)) },
    {
      name: "sync",
      title: `first sync of ${records} records, key derivation included`,
      hearth: (scope) => firstSync(scope, entries),
    },
  ];
}
