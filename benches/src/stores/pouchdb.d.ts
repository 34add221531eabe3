// The little of PouchDB's packages that the benchmark uses. They ship no types.

declare module "pouchdb-node" {
  export interface Doc {
    _id: string;
    _rev?: string;
  }

  export default class PouchDB {
    static plugin(plugin: unknown): typeof PouchDB;
    static defaults(options: { prefix: string }): typeof PouchDB;
    constructor(name: string);
    replicate: { from(url: string, options: { batch_size: number }): Promise<unknown> };
    bulkDocs(docs: Doc[]): Promise<{ ok?: boolean }[]>;
    allDocs(options: { include_docs: true }): Promise<{ rows: { doc: Doc }[] }>;
    createIndex(options: { index: { fields: string[] } }): Promise<unknown>;
    find(query: { selector: object; sort?: string[]; limit: number }): Promise<{ docs: Doc[]; warning?: string }>;
    close(): Promise<void>;
  }
}

declare module "pouchdb-find" {
  const plugin: unknown;
  export default plugin;
}

declare module "express-pouchdb" {
  import type { RequestListener } from "node:http";
  import type PouchDB from "pouchdb-node";

  export default function serve(databases: typeof PouchDB, options: { mode: "minimumForPouchDB" }): RequestListener;
}
