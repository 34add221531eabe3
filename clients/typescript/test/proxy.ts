//! A socket in front of a daemon's, which loses or holds what it is told to.

import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { TestContext } from "node:test";
import { defer, folder } from "./support.js";

export async function proxy(t: TestContext, target: string) {
  const state = {
    socket: join(folder(t), "proxy.sock"),
    /** The methods that were passed on, in order. */
    seen: [] as string[],
    /** For each entry, one reply to that method is dropped, and its connection with it. */
    drop: [] as string[],
    /** A request waits for this, and so do those behind it. */
    hold: new Map<string, Promise<unknown>>(),
    count: (method: string) => state.seen.filter((seen) => seen === method).length,
  };
  const server = createServer((app) => {
    const daemon = createConnection({ path: target });
    const methods = new Map<number, string>();
    const end = () => [app.destroy(), daemon.destroy()];
    for (const side of [app, daemon]) side.on("error", end).on("close", end);
    let turn: Promise<unknown> = Promise.resolve();
    createInterface(app)
      .on("error", end)
      .on("line", (line) => {
        const { id, method } = JSON.parse(line) as { id: number; method: string };
        methods.set(id, method);
        turn = turn.then(async () => {
          await state.hold.get(method);
          state.seen.push(method);
          daemon.write(`${line}\n`);
        });
      });
    createInterface(daemon)
      .on("error", end)
      .on("line", (line) => {
        if (app.destroyed) return;
        if (state.drop[0] !== (methods.get((JSON.parse(line) as { id: number }).id) ?? "")) app.write(`${line}\n`);
        else if (state.drop.shift()) end();
      });
  });
  await once(server.listen(state.socket), "listening");
  defer(t, () => server.close());
  return state;
}
