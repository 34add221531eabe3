// A process that serves a ledger with express-pouchdb on loopback, and prints its address. Arguments: FOLDER RECORDS

import { mkdirSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

import serve from "express-pouchdb";
import PouchDB from "pouchdb-node";

import { ledger } from "../ledger.js";
import { Pouch } from "./pouch.js";
import { load } from "./store.js";

const [folder = "", records] = process.argv.slice(2);
mkdirSync(folder);
const Databases = PouchDB.defaults({ prefix: `${folder}/` });
const server = createServer(serve(Databases, { mode: "minimumForPouchDB" }));
// A client that is busy storing a batch must find its connection still open.
server.keepAliveTimeout = 0;

// Filled from the inside, since an upload takes minutes and is not measured.
await load(new Pouch(new Databases("ledger")), ledger(Number(records)));
server.listen(0, "127.0.0.1", () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/ledger`);
});
