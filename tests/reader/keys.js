// proto/keys.md: from a name and a password to a collection's keys.
import { createHash, hkdfSync } from "node:crypto";
import { argon2id } from "hash-wasm";
import { getPublicKey, nip19 } from "nostr-tools";

const trim = (text) => text.replace(/^\p{White_Space}+|\p{White_Space}+$/gu, "");

function derive(secret, label, context) {
  const info = Buffer.concat([Buffer.from(`hearth/v1/${label}\0`), Buffer.from(context)]);
  return Buffer.from(hkdfSync("sha256", secret, "", info, 32));
}

/** The account's root secret. An ncryptsec is not supported, as it needs a second secret. */
export async function rootOf(account, typed) {
  const name = trim(account.normalize("NFKC")).toLowerCase();
  const salt = createHash("sha256").update(`hearth/v1/salt\0${name}`).digest();
  const password = typed.normalize("NFKC");
  const key = trim(password).toLowerCase();
  if (Buffer.byteLength(key) >= 40 && /^n(crypt)?sec1/.test(key)) {
    if (key.startsWith("ncryptsec1")) throw new Error("give the nsec in place of an ncryptsec");
    return derive(nip19.decode(key).data, "root", salt);
  }
  const cost = { memorySize: 262144, iterations: 3, parallelism: 1, hashLength: 64 };
  return Buffer.from(await argon2id({ password, salt, ...cost, outputType: "binary" })).subarray(0, 32);
}

/** The keys of a private collection. The retry for an invalid scalar, one case in 2¹²⁷, is left out. */
export function keysOf(root, collection) {
  const id = derive(root, "collection", collection).subarray(0, 16);
  const epochSecret = derive(root, "epoch/private", id);
  const writerKey = getPublicKey(derive(root, "writer/private", id));
  return {
    writerKey,
    contentKey: derive(epochSecret, "content", ""),
    epochTag: derive(epochSecret, "tag", Buffer.from(writerKey, "hex")).toString("hex", 0, 8),
  };
}
