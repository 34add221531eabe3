// What the benchmark asks of each database.

import type { Entry } from "./ledger.js";

export interface Total {
  category: string;
  total: number;
}

/** A write is durable by the time it returns. */
export interface Store {
  putAll(entries: readonly Entry[]): Promise<void> | void;
  put(entry: Entry): Promise<void> | void;
  /** Indexes `at`, and `category`. */
  index(): Promise<void> | void;
  /** The cents of each category from `from` up to `to`, in the categories' order. */
  totals(from: number, to: number): Promise<Total[]> | Total[];
  /** In id order. */
  all(): Promise<Entry[]> | Entry[];
}
