// SQLite as a document store, as durable as Hearth: WAL with synchronous=FULL.

import Database from "better-sqlite3";

import type { Entry } from "../ledger.js";
import type { Scope } from "../scope.js";
import type { Store, Total } from "./store.js";

const IN_PERIOD = "ledger INDEXED BY by_at WHERE doc ->> '$.at' >= ? AND doc ->> '$.at' < ?";
const IN_CATEGORY = "ledger INDEXED BY by_category WHERE doc ->> '$.category' = ?";

/** As much as Hearth keeps of its view. SQLite's default would hold less than half of the ledger. */
const CACHE_KIB = 160 * 1024;

const parse = (doc: string) => JSON.parse(doc) as Entry;

export function openSqlite(scope: Scope): Store {
  const database = new Database(scope.path());
  scope.defer(() => database.close());
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.pragma(`cache_size = -${CACHE_KIB}`);
  database.exec("CREATE TABLE ledger (id TEXT PRIMARY KEY, doc TEXT NOT NULL)");
  for (const field of ["at", "category"]) database.exec(`CREATE INDEX by_${field} ON ledger (doc ->> '$.${field}')`);

  const docs = (from: string) => database.prepare<unknown[], string>(`SELECT doc FROM ${from}`).pluck();
  const all = docs("ledger ORDER BY id");
  const inPeriod = docs(`${IN_PERIOD} ORDER BY doc ->> '$.at'`);
  const inCategory = docs(`${IN_CATEGORY} LIMIT ?`);
  const totals = database.prepare<[number, number], Total>(
    `SELECT doc ->> '$.category' AS category, sum(doc ->> '$.cents') AS total FROM ${IN_PERIOD} GROUP BY 1 ORDER BY 1`,
  );
  const insert = database.prepare<[string, string]>("INSERT OR REPLACE INTO ledger VALUES (?, ?)");
  const put = (entry: Entry) => {
    insert.run(entry.id, JSON.stringify(entry));
  };
  return {
    put,
    putAll: database.transaction((entries: readonly Entry[]) => {
      entries.forEach(put);
    }),
    period: (period) => inPeriod.all(...period).map(parse),
    some: (category, count) => inCategory.all(category, count).map(parse),
    totals: (period) => totals.all(...period),
    each: (visit) => {
      for (const doc of all.iterate()) visit(parse(doc));
    },
  };
}
