// SQLite as a document store, as durable as Hearth: WAL with synchronous=FULL.

import Database from "better-sqlite3";

import type { Entry } from "./ledger.js";
import type { Scope } from "./scope.js";
import type { Store } from "./store.js";

export function openSqlite(scope: Scope): Store {
  const database = new Database(scope.path());
  scope.defer(() => database.close());
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.exec("CREATE TABLE ledger (id TEXT PRIMARY KEY, doc TEXT NOT NULL)");
  const insert = database.prepare<[string, string]>("INSERT OR REPLACE INTO ledger VALUES (?, ?)");
  const select = database.prepare<[], string>("SELECT doc FROM ledger ORDER BY id").pluck();
  const put = (entry: Entry) => {
    insert.run(entry.id, JSON.stringify(entry));
  };
  return {
    put,
    putAll: database.transaction((entries: readonly Entry[]) => {
      entries.forEach(put);
    }),
    all: () => select.all().map((doc) => JSON.parse(doc) as Entry),
  };
}
