//! The conditions of a chain, and the check that every filter passes.

import { invalid } from "./error.js";
import type { Condition, Ordered, Part, Text } from "./shapes.js";

/** @internal JSON drops an undefined operand, and the filter would then match more than was meant. */
export function checked<T>(filter: T, name = "where", depth = 0): T {
  if (filter === undefined) throw invalid(`the filter's \`${name}\` is undefined; give a value, or leave it out`, name);
  if (typeof filter === "object" && filter !== null && depth < 100) {
    for (const [key, member] of Object.entries(filter)) checked(member, /^[$\d]/.test(key) ? name : key, depth + 1);
  }
  return filter;
}

/** @internal */
export function whole(count: number, name: string): number {
  if (Number.isSafeInteger(count) && count >= 0) return count;
  throw invalid(`\`${name}\` takes a whole number from 0`, name);
}

/** A path of type `V` that waits for its condition. */
export class Clause<V, Next> {
  readonly #finish: (condition: object) => Next;

  /** @internal */
  constructor(finish: (condition: object) => Next) {
    this.#finish = finish;
  }

  equals(value: V): Next {
    return this.#finish({ $eq: value });
  }

  notEqual(value: V): Next {
    return this.#finish({ $ne: value });
  }

  above(value: Ordered<V>): Next {
    return this.#finish({ $gt: value });
  }

  aboveOrEqual(value: Ordered<V>): Next {
    return this.#finish({ $gte: value });
  }

  below(value: Ordered<V>): Next {
    return this.#finish({ $lt: value });
  }

  belowOrEqual(value: Ordered<V>): Next {
    return this.#finish({ $lte: value });
  }

  /** As in Dexie, `low` is included and `high` is not, unless the flags say otherwise. */
  between(low: Ordered<V>, high: Ordered<V>, includeLow = true, includeHigh = false): Next {
    return this.#finish({ [includeLow ? "$gte" : "$gt"]: low, [includeHigh ? "$lte" : "$lt"]: high });
  }

  anyOf(values: readonly V[]): Next {
    return this.#finish({ $in: values });
  }

  noneOf(values: readonly V[]): Next {
    return this.#finish({ $nin: values });
  }

  startsWith(prefix: Text<V>): Next {
    return this.#finish({ $startsWith: prefix });
  }

  /** An element of an array or a set, or a part of a string. */
  contains(part: Part<V>): Next {
    return this.#finish({ $contains: part });
  }

  /** Any of the socket's operators, as in `{ $ilike: "%tea%" }`. */
  matches(condition: Condition<V>): Next {
    return this.#finish(condition);
  }
}
