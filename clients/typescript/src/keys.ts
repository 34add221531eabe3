//! The key-value calls.

import type { Json } from "./json.js";
import { type Live, live } from "./live.js";
import type { Session } from "./session.js";
import { type Mode, type Outcome, type Run, runNow } from "./writes.js";

interface Found {
  found: boolean;
  value: Json;
}

const valueOf = ({ found, value }: Found) => (found ? value : undefined);

export class KeyWrites<M extends Mode> {
  readonly #run: Run;

  /** @internal */
  constructor(run: Run) {
    this.#run = run;
  }

  set(key: string, value: Json | object): Outcome<M, undefined> {
    return this.#run(() => ({ method: "kv.set", params: { key, value }, finish: () => undefined })) as never;
  }

  /** Says whether the key had a value. */
  delete(key: string): Outcome<M, boolean> {
    const finish = (reply: { deleted: boolean }) => reply.deleted;
    return this.#run(() => ({ method: "kv.delete", params: { key }, finish })) as never;
  }
}

/** Nothing checks the type `T` that a read is given. */
export class Keys extends KeyWrites<"now"> {
  readonly #session: Session;

  /** @internal */
  constructor(session: Session) {
    super(runNow(session));
    this.#session = session;
  }

  async get<T = Json>(key: string): Promise<T | undefined> {
    return valueOf(await this.#session.call("kv.get", { key })) as T | undefined;
  }

  async has(key: string): Promise<boolean> {
    return (await this.#session.call<Found>("kv.has", { key })).found;
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller names it, as in `get`
  list<T = Json>(prefix?: string): Promise<{ key: string; value: T }[]> {
    return this.#session.all("kv.list", { prefix }, "entries");
  }

  watch<T = Json>(key: string): Live<T | undefined> {
    return live(this.#session, "kv.watch", { key }, (state: Found) => valueOf(state) as T | undefined);
  }
}
