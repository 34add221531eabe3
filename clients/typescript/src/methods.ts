//! How each method of the socket is carried.

import { BULKY, KEYED, REPEATABLE, SLOW, WHILE_LOCKED } from "./method-lists.js";

export interface Policy {
  /** It takes an `idempotencyKey`. */
  keyed?: boolean;
  /** It may be sent again when its reply is lost. */
  repeatable?: boolean;
  /** It may wait for the network, so it goes on the second connection. */
  slow?: boolean;
  /** It moves a file's bytes, so it goes on the third connection. */
  bulky?: boolean;
  /** It does not wait for a restarted daemon to be unlocked. */
  whileLocked?: boolean;
  /** It does not wait for a daemon that is away. */
  impatient?: boolean;
}

/** A method that is not listed is sent once, in order with the writes. */
export function policyOf(method: string): Policy {
  const keyed = KEYED.has(method);
  return {
    keyed,
    repeatable: keyed || REPEATABLE.has(method),
    slow: SLOW.has(method),
    bulky: BULKY.has(method),
    whileLocked: WHILE_LOCKED.has(method),
  };
}
