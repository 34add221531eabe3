// What the benchmark asks of each database. Each has an index on `at` and one on `category`.

import type { Entry, Period } from "../ledger.js";

export const BATCH = 10_000;

export interface Total {
  category: string;
  total: number;
}

export interface Readable {
  /** In the order of `at`, by its index. */
  period(period: Period): Promise<Entry[]> | Entry[];
  /** Any `count` records of a category, by its index. */
  some(category: string, count: number): Promise<Entry[]> | Entry[];
  /** Visits every record, in id order. */
  each(visit: (entry: Entry) => void): Promise<void> | void;
}

export interface Loadable extends Readable {
  putAll(entries: readonly Entry[]): Promise<void> | void;
}

/** A write is durable by the time it returns. */
export interface Store extends Loadable {
  put(entry: Entry): Promise<void> | void;
  /** The cents of each category, in the categories' order. */
  totals(period: Period): Promise<Total[]> | Total[];
}

export async function load(store: Loadable, entries: readonly Entry[]): Promise<void> {
  for (let from = 0; from < entries.length; from += BATCH) await store.putAll(entries.slice(from, from + BATCH));
}
