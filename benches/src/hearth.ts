// Hearth's binary: a daemon through its socket, and the built-in relay.

import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";

import { Connection } from "./connection.js";
import type { Entry } from "./ledger.js";
import type { Scope } from "./scope.js";
import type { Store, Total } from "./store.js";

const CREDENTIALS = { account: "benchmark", password: randomBytes(16).toString("base64") };
const COLLECTION = "ledger";
const START_MS = 30_000;

/** Starts the binary, and tries `ready` on its output so far until that no longer throws. */
async function start<T>(scope: Scope, args: string[], ready: (stdout: string) => Promise<T> | T): Promise<T> {
  const child = spawn(process.env.HEARTH_BIN ?? "hearth", args, { stdio: ["ignore", "pipe", "pipe"] });
  let [stdout, stderr] = ["", ""];
  child.stdout.on("data", (bytes: Buffer) => (stdout += bytes.toString()));
  child.stderr.on("data", (bytes: Buffer) => (stderr += bytes.toString()));
  child.on("error", (error) => (stderr += error.message));
  const closed = new Promise((resolve) => child.on("close", resolve));
  scope.defer(async () => {
    child.kill();
    await closed;
  });
  const deadline = Date.now() + START_MS;
  for (;;) {
    try {
      return await ready(stdout);
    } catch (cause) {
      if (child.exitCode !== null || Date.now() > deadline)
        throw new Error(`hearth did not start: ${stderr}`, { cause });
    }
    await pause(10);
  }
}

/** Returns the relay's address. */
export function startRelay(scope: Scope): Promise<string> {
  const args = ["relay", "serve", "--json", "--listen", "127.0.0.1:0", "--data", scope.path()];
  return start(scope, args, (stdout) => (JSON.parse(stdout) as { url: string }).url);
}

export class Hearth implements Store {
  /** A daemon that waits for an account. */
  static async blank(scope: Scope): Promise<Hearth> {
    const home = scope.path();
    const connection = await start(scope, ["--home", home, "daemon"], () => Connection.open(join(home, "hearth.sock")));
    scope.defer(() => {
      connection.close();
    });
    return new Hearth(connection);
  }

  static async create(scope: Scope, relays: string[] = []): Promise<Hearth> {
    const hearth = await Hearth.blank(scope);
    await hearth.connection.call("account.create", { ...CREDENTIALS, relays });
    return hearth;
  }

  private constructor(private readonly connection: Connection) {}

  async login(relay: string): Promise<void> {
    await this.connection.call("account.login", { ...CREDENTIALS, relays: [relay] });
  }

  async sync(): Promise<void> {
    await this.connection.call("sync");
  }

  async putAll(records: readonly Entry[]): Promise<void> {
    await this.connection.call("record.bulkPut", { collection: COLLECTION, records });
  }

  async put(record: Entry): Promise<void> {
    await this.connection.call("record.put", { collection: COLLECTION, record });
  }

  async index(): Promise<void> {
    await this.connection.call("collection.define", {
      collection: COLLECTION,
      schema: { indexes: [["at"], ["category"]] },
    });
  }

  async totals(from: number, to: number): Promise<Total[]> {
    const params = {
      collection: COLLECTION,
      where: { at: { $gte: from, $lt: to } },
      groupBy: ["category"],
      compute: { total: { sum: "cents" } },
    };
    return (await this.connection.call<{ groups: Total[] }>("aggregate", params)).groups;
  }

  async count(): Promise<number> {
    return (await this.connection.call<{ count: number }>("count", { collection: COLLECTION })).count;
  }

  async all(): Promise<Entry[]> {
    const pages: Entry[][] = [];
    let after: unknown;
    do {
      const params = { collection: COLLECTION, after };
      const page = await this.connection.call<{ records: Entry[]; next: unknown }>("query", params);
      pages.push(page.records);
      after = page.next;
    } while (after);
    return pages.flat();
  }
}
