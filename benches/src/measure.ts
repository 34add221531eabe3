// Timing, interleaving, and the rows that a work reports.

import { setTimeout as pause } from "node:timers/promises";

import { type Scope, scoped } from "./scope.js";

export interface Settings {
  records: number;
  runs: number;
  /** For what takes minutes. */
  slowRuns: number;
  pouch: boolean;
}

export type Unit = "ms" | "bytes" | "writes/s" | "switches";

export interface Row {
  title: string;
  unit: Unit;
  /** One figure for each run. */
  hearth: number[];
  /** A peer with no figures was skipped. */
  peer: { name: string; figures: number[] };
  /** The ratio is the peer's figure over Hearth's, and not the other way round. */
  timesFaster?: boolean;
}

export type Work = (settings: Settings) => Promise<Row[]>;

/** The peer of a row that has a fixed bound. */
export function limit(most: number): Pick<Row, "peer"> {
  return { peer: { name: "limit", figures: [most] } };
}

export const MB = 1e6;
const PATIENCE_MS = 10_000;

export function grouped(count: number): string {
  return count.toLocaleString("en-US");
}

export function median(figures: readonly number[]): number {
  const sorted = figures.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

/** Milliseconds. */
export async function elapsed(work: () => unknown): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Like `elapsed`, after collecting garbage, so that no side pays for another's. */
export function timed(work: () => unknown): Promise<number> {
  globalThis.gc?.();
  return elapsed(work);
}

/** The mean milliseconds for an item, and the answers, so that they can be checked off the clock. */
export async function timedEach<Item, Answer>(
  items: readonly Item[],
  ask: (item: Item) => Promise<Answer> | Answer,
): Promise<[number, Answer[]]> {
  const answers: Answer[] = [];
  const total = await timed(async () => {
    for (const item of items) answers.push(await ask(item));
  });
  return [total / items.length, answers];
}

/** A side runs once in each round, or in only so many of the first rounds. */
type Side<T> = ((scope: Scope) => Promise<T>) | { runs: number; run: (scope: Scope) => Promise<T> };

/** Runs the sides in turn, each run in a scope of its own, and gives each side's results. */
export async function interleave<Results extends Record<string, unknown>>(
  runs: number,
  sides: { [Name in keyof Results]: Side<Results[Name]> },
): Promise<{ [Name in keyof Results]: Results[Name][] }> {
  const plans = Object.entries<Side<unknown>>(sides).map(([name, side]) => ({
    name,
    results: new Array<unknown>(),
    ...(typeof side === "function" ? { runs, run: side } : side),
  }));
  for (let round = 0; plans.some((plan) => round < plan.runs); round++) {
    // No side always runs in another's wake.
    for (const plan of round % 2 ? plans.toReversed() : plans) {
      if (round < plan.runs) plan.results.push(await scoped(plan.run));
    }
  }
  return Object.fromEntries(plans.map(({ name, results }) => [name, results])) as never;
}

/** Like `interleave`, after a round that fills the caches and lets Node compile the path. */
export async function interleaveWarm<Results extends Record<string, unknown>>(
  runs: number,
  sides: { [Name in keyof Results]: Side<Results[Name]> },
): Promise<{ [Name in keyof Results]: Results[Name][] }> {
  await interleave<Results>(1, sides);
  return interleave<Results>(runs, sides);
}

export async function until(what: string, holds: () => boolean): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  while (!holds()) {
    if (performance.now() > deadline) throw new Error(`waited in vain for ${what}`);
    await pause(5);
  }
}
