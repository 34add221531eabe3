// The right answers, worked out from the plain list of records. Every store is held to the same ones.

import { isDeepStrictEqual } from "node:util";

import { type Entry, MONTHS, type Period } from "./ledger.js";
import type { Readable, Total } from "./stores/store.js";

const SAMPLE = 10;

export function agree(what: string, found: unknown, expected: unknown): void {
  if (!isDeepStrictEqual(found, expected)) throw new Error(`${what}: the answer differs from what was written`);
}

export function byId(entries: readonly Entry[]): Entry[] {
  return entries.toSorted((a, b) => (a.id < b.id ? -1 : 1));
}

export function jsonBytes(values: readonly unknown[]): number {
  return values.reduce<number>((sum, value) => sum + Buffer.byteLength(JSON.stringify(value)), 0);
}

export function within(entries: readonly Entry[], [from, to]: Period): Entry[] {
  return entries.filter(({ at }) => at >= from && at < to);
}

/** The stores may differ in how they order two records of one instant. */
export function agreeOnPeriod(found: readonly Entry[], expected: readonly Entry[]): void {
  const times = found.map(({ at }) => at);
  agree(
    "a period's order",
    times,
    times.toSorted((a, b) => a - b),
  );
  agree("a period's records", byId(found), byId(expected));
}

export function totals(entries: readonly Entry[]): Total[] {
  const sums = new Map<string, number>();
  for (const { category, cents } of entries) sums.set(category, (sums.get(category) ?? 0) + cents);
  return [...sums].map(([category, total]) => ({ category, total })).sort((a, b) => (a.category < b.category ? -1 : 1));
}

export class Answers {
  readonly sorted: Entry[];
  private readonly month: Period = MONTHS[30] ?? [0, 0];
  private readonly inMonth: Entry[];
  private readonly category: string;
  private readonly inCategory: Map<string, Entry>;

  constructor(readonly entries: Entry[]) {
    this.sorted = byId(entries);
    this.inMonth = within(entries, this.month);
    this.category = entries[0]?.category ?? "";
    this.inCategory = new Map(entries.filter(({ category }) => category === this.category).map((one) => [one.id, one]));
  }

  /** What "queryable" means: a query on each of the two indexes gives the right answer. */
  async queryable(store: Readable): Promise<void> {
    agreeOnPeriod(await store.period(this.month), this.inMonth);
    const some = await store.some(this.category, SAMPLE);
    agree("a category's size", some.length, Math.min(SAMPLE, this.inCategory.size));
    for (const entry of some) agree("a category's records", entry, this.inCategory.get(entry.id));
  }

  async complete(store: Readable): Promise<void> {
    let seen = 0;
    await store.each((entry) => {
      agree("all records", entry, this.sorted[seen++]);
    });
    agree("the number of records", seen, this.sorted.length);
  }
}
