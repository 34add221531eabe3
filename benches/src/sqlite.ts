// SQLite as a document store, as durable as Hearth: WAL with synchronous=FULL.

import Database from "better-sqlite3";

import type { Entry } from "./ledger.js";
import type { Scope } from "./scope.js";
import type { Store, Total } from "./store.js";

export function openSqlite(scope: Scope): Store {
  const database = new Database(scope.path());
  scope.defer(() => database.close());
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.exec("CREATE TABLE ledger (id TEXT PRIMARY KEY, doc TEXT NOT NULL)");
  const insert = database.prepare<[string, string]>("INSERT OR REPLACE INTO ledger VALUES (?, ?)");
  const select = database.prepare<[], string>("SELECT doc FROM ledger ORDER BY id").pluck();
  const totals = database.prepare<[number, number], Total>(
    `SELECT doc ->> '$.category' AS category, sum(doc ->> '$.cents') AS total FROM ledger
     WHERE doc ->> '$.at' >= ? AND doc ->> '$.at' < ? GROUP BY 1 ORDER BY 1`,
  );
  const put = (entry: Entry) => {
    insert.run(entry.id, JSON.stringify(entry));
  };
  return {
    put,
    putAll: database.transaction((entries: readonly Entry[]) => {
      entries.forEach(put);
    }),
    index: () => {
      for (const field of ["at", "category"])
        database.exec(`CREATE INDEX by_${field} ON ledger (doc ->> '$.${field}')`);
    },
    totals: (from, to) => totals.all(from, to),
    all: () => select.all().map((doc) => JSON.parse(doc) as Entry),
  };
}
