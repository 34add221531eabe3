// Throwaway accounts: one with a password, and one with a Nostr key, which skips the key derivation.

import { randomBytes } from "node:crypto";

export interface Account {
  account: string;
  password: string;
}

const ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATOR = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];

/** The checksum is that of BIP 173. */
function bech32(prefix: string, digits: number[]): string {
  const codes = [...Buffer.from(prefix)];
  const summed = [...codes.map((code) => code >> 5), 0, ...codes.map((code) => code & 31), ...digits, 0, 0, 0, 0, 0, 1];
  let sum = 1;
  for (const digit of summed) {
    const top = sum >> 25;
    sum = GENERATOR.reduce((next, term, bit) => next ^ (((top >> bit) & 1) * term), ((sum & 0x1ffffff) << 5) ^ digit);
  }
  const checksum = [25, 20, 15, 10, 5, 0].map((shift) => (sum >> shift) & 31);
  return `${prefix}1${[...digits, ...checksum].map((digit) => ALPHABET.charAt(digit)).join("")}`;
}

export const WITH_PASSWORD: Account = { account: "benchmark", password: randomBytes(16).toString("base64") };

export const WITH_KEY: Account = {
  account: "benchmark",
  // 255 random bits in 5-bit digits, then the key's last bit and its padding.
  password: bech32("nsec", [...[...randomBytes(51)].map((byte) => byte & 31), 0]),
};
