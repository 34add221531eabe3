// What the benchmark asks of each database.

import type { Entry } from "./ledger.js";

/** A write is durable by the time it returns. */
export interface Store {
  putAll(entries: readonly Entry[]): Promise<void> | void;
  put(entry: Entry): Promise<void> | void;
  /** In id order. */
  all(): Promise<Entry[]> | Entry[];
}
