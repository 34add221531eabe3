//! Gathers calls into one `transact`.

import type { Collection } from "./collection.js";
import { invalid } from "./error.js";
import { KeyWrites } from "./keys.js";
import type { Session } from "./session.js";
import type { Fields } from "./shapes.js";
import { type Call, type Run, type Step, Writes } from "./writes.js";

export interface Transaction {
  table<F extends Fields>(collection: Collection<F>): Writes<F, "step">;
  readonly kv: KeyWrites<"step">;
}

export type Results<Steps> = { -readonly [K in keyof Steps]: Steps[K] extends Step<infer T> ? T : never };

/** @internal Every step that `build` makes is run, in the order of making, whether it is returned or not. */
export async function transact(
  session: Session,
  build: (tx: Transaction) => unknown,
  options?: { idempotencyKey?: string },
): Promise<unknown[]> {
  const calls: Call[] = [];
  let open = true;
  const run: Run = (prepare) => {
    if (!open) throw invalid("this transaction is over; make its steps inside its function, with no `await`");
    const call = prepare();
    calls.push(call);
    return call;
  };
  let wanted;
  session.gathering = true;
  try {
    wanted = build({ table: (collection) => new Writes(session, collection, run), kv: new KeyWrites(run) });
  } finally {
    open = session.gathering = false;
  }
  if (wanted instanceof Promise) {
    wanted.catch(() => undefined);
    throw invalid("a transaction's function cannot be async; read first, and guard the writes with `if`");
  }
  if (calls.length === 0) return [];
  const steps = calls.map(({ method, params }) => ({ method, params }));
  const { results } = await session.call<{ results: unknown[] }>("transact", { ...options, steps });
  const outcomes = new Map<unknown, unknown>();
  for (const [index, call] of calls.entries()) outcomes.set(call, await call.finish(results[index] as never));
  return Array.isArray(wanted) ? wanted.map((step) => outcomes.get(step)) : [];
}
