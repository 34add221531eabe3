//! A connection's subscriptions, made again after a restart or a lock.

import { type Connection, stillLocked } from "./connection.js";
import { fromWire, type HearthError, type WireError } from "./error.js";

export interface Watch {
  method: string;
  params: string;
  /** Takes the first result, each change, and the whole result again on resuming. */
  update: (message: unknown) => void;
  fail: (error: HearthError) => void;
}

const POLL = 200;
const POLICY = { whileLocked: true, impatient: true };
const ignore = () => undefined;

export class Watches {
  readonly #wanted = new Set<Watch>();
  readonly #active = new Map<number, Watch>();
  readonly #numbers = new Map<Watch, number>();
  readonly #suspended = new Set<Watch>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly connection: Connection) {
    connection.onNotification = (method, params) => {
      const { subscription, error } = params as { subscription: number; error: WireError };
      const watch = this.#active.get(subscription);
      if (watch && method === "change") watch.update(params);
      else if (watch && method === "closed") this.#interrupt(watch, fromWire(error));
    };
    connection.onLoss = (error) => {
      const watches = [...this.#active.values()];
      this.#active.clear();
      this.#numbers.clear();
      for (const watch of watches) this.#interrupt(watch, error);
    };
  }

  /** Returns the function that ends the watch. */
  start(watch: Watch): () => void {
    this.#wanted.add(watch);
    this.#subscribe(watch);
    return () => {
      this.#wanted.delete(watch);
      this.#suspended.delete(watch);
      const subscription = this.#deactivate(watch);
      if (subscription !== undefined) this.#unwatch(subscription);
    };
  }

  close(error: HearthError): void {
    const watches = [...this.#wanted];
    clearTimeout(this.#timer);
    for (const each of [this.#wanted, this.#active, this.#numbers, this.#suspended]) each.clear();
    for (const watch of watches) watch.fail(error);
  }

  #subscribe(watch: Watch): void {
    const resolve = (result: unknown) => {
      const { subscription } = result as { subscription: number };
      if (!this.#wanted.has(watch)) {
        this.#unwatch(subscription);
        return;
      }
      this.#active.set(subscription, watch);
      this.#numbers.set(watch, subscription);
      watch.update(result);
    };
    const reject = (error: HearthError) => this.#interrupt(watch, error);
    this.connection.send({ method: watch.method, params: watch.params, policy: POLICY, resolve, reject });
  }

  #unwatch(subscription: number): void {
    const params = JSON.stringify({ subscription });
    this.connection.send({ method: "unwatch", params, policy: POLICY, resolve: ignore, reject: ignore });
  }

  #deactivate(watch: Watch): number | undefined {
    const subscription = this.#numbers.get(watch);
    this.#numbers.delete(watch);
    if (subscription !== undefined) this.#active.delete(subscription);
    return subscription;
  }

  #interrupt(watch: Watch, error: HearthError): void {
    this.#deactivate(watch);
    if (!this.#wanted.has(watch)) return;
    if (error.kind === "connection" || error.kind === "locked") {
      this.#suspended.add(watch);
      this.#pollLater();
    }
    watch.fail(error);
  }

  /** One question serves all suspended watches, and also finds out when the daemon is back. */
  #pollLater(): void {
    if (this.#suspended.size === 0) return;
    const resolve = (status: unknown) => {
      this.#resume((status as { state: string }).state === "locked" ? stillLocked() : undefined);
    };
    const reject = (error: HearthError) => this.#resume(error);
    this.#timer ??= setTimeout(() => {
      this.connection.send({ method: "status", params: "{}", policy: POLICY, resolve, reject });
    }, POLL);
  }

  #resume(obstacle: HearthError | undefined): void {
    this.#timer = undefined;
    for (const watch of [...this.#suspended]) {
      if (obstacle && !(obstacle.kind === "locked" && watch.method === "status.watch")) watch.fail(obstacle);
      else if (this.#suspended.delete(watch)) this.#subscribe(watch);
    }
    this.#pollLater();
  }
}
