//! How each method of the socket is carried.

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

const GROUPS: [Policy, string][] = [
  [
    { keyed: true, repeatable: true },
    `kv.set kv.delete transact collection.clear collection.drop record.add record.put record.bulkAdd record.bulkPut
     record.update record.updateWhere record.delete record.bulkDelete record.deleteWhere record.undo record.restore
     record.archive record.unarchive record.relate record.unrelate`,
  ],
  [
    { repeatable: true },
    `kv.get kv.has kv.list record.get record.bulkGet record.history record.trash query count distinct explain changes
     collection.define collection.list collection.describe collection.clashes members invite.list invite.inspect
     profile.get relay.list peer.list search aggregate`,
  ],
  [{ bulky: true, keyed: true, repeatable: true }, "file.write"],
  [{ bulky: true, repeatable: true }, "file.finish file.read file.status"],
  [{ repeatable: true, whileLocked: true }, "status rpc.discover"],
  [{ whileLocked: true }, "unlock lock account.create account.login account.destroy restore"],
  [{ slow: true, repeatable: true }, "sync inbox.list relay.check verify"],
  [
    { slow: true },
    `share join leave unshare invite.close invite.send inbox.accept member.remove member.setRole backup compact rebuild`,
  ],
];

const POLICIES = new Map(
  GROUPS.flatMap(([policy, names]) => names.split(/\s+/).map((name) => [name, policy] as const)),
);

/** A method that is not listed is sent once, in order with the writes. */
export function policyOf(method: string): Policy {
  return POLICIES.get(method) ?? {};
}
