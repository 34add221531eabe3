// PouchDB on LevelDB, with pouchdb-find. It does not wait for the disk, so its writes are not durable.

import { fileURLToPath } from "node:url";

import find from "pouchdb-find";
import PouchDB, { type Doc } from "pouchdb-node";

import { Child } from "../child.js";
import type { Entry, Period } from "../ledger.js";
import type { Scope } from "../scope.js";
import type { Loadable } from "./store.js";

/** Ten times the default, which makes a pull faster. */
const PULL_BATCH = 1000;

PouchDB.plugin(find);

function toEntry(doc: Doc): Entry {
  const { _id: id, at, cents, category, payee, memo, cleared } = doc as Doc & Entry;
  return { id, at, cents, category, payee, memo, cleared };
}

/** Starts express-pouchdb with a ledger of so many records, and returns the database's address. */
export function startPouchServer(scope: Scope, records: number): Promise<string> {
  const script = fileURLToPath(new URL("pouch-server.js", import.meta.url));
  return new Child(scope, process.execPath, [script, scope.path(), String(records)]).firstLine();
}

export class Pouch implements Loadable {
  static open(scope: Scope): Pouch {
    const database = new PouchDB(scope.path());
    scope.defer(() => database.close());
    return new Pouch(database);
  }

  constructor(private readonly database: PouchDB) {}

  /** Whenever this is called, a query brings its index up to date before it answers. */
  async index(): Promise<void> {
    for (const field of ["at", "category"]) await this.database.createIndex({ index: { fields: [field] } });
  }

  async pull(url: string): Promise<void> {
    await this.database.replicate.from(url, { batch_size: PULL_BATCH });
  }

  async putAll(entries: readonly Entry[]): Promise<void> {
    const results = await this.database.bulkDocs(entries.map(({ id, ...fields }) => ({ _id: id, ...fields })));
    if (!results.every(({ ok }) => ok)) throw new Error("PouchDB refused a record");
  }

  period([from, to]: Period): Promise<Entry[]> {
    return this.find({ selector: { at: { $gte: from, $lt: to } }, sort: ["at"], limit: 2 ** 31 - 1 });
  }

  some(category: string, count: number): Promise<Entry[]> {
    return this.find({ selector: { category }, limit: count });
  }

  async each(visit: (entry: Entry) => void): Promise<void> {
    const { rows } = await this.database.allDocs({ include_docs: true });
    for (const { doc } of rows) if (!doc._id.startsWith("_design/")) visit(toEntry(doc));
  }

  private async find(query: Parameters<PouchDB["find"]>[0]): Promise<Entry[]> {
    const { docs, warning } = await this.database.find(query);
    // Such as that no index served the query.
    if (warning) throw new Error(`PouchDB: ${warning}`);
    return docs.map(toEntry);
  }
}
