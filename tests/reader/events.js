// proto/relays.md and proto/events.md: from a relay's events to change lines.
import { on, once } from "node:events";
import { decompress } from "fzstd";
import { nip44, verifyEvent } from "nostr-tools";
import WebSocket from "ws";
import { canonical, parse } from "./values.js";

const KIND = 4078;

/** Every sound event of one writer. It pages by `until`, and trusts a page to hold a whole second. */
export async function fetchEvents(url, writerKey) {
  const socket = new WebSocket(url);
  await once(socket, "open");
  const messages = on(socket, "message", { close: ["close"] });
  async function page(filter) {
    const events = [];
    const subscription = `until ${filter.until}`;
    socket.send(JSON.stringify(["REQ", subscription, { kinds: [KIND], authors: [writerKey], ...filter }]));
    for (;;) {
      const { value } = await messages.next();
      if (!value) throw new Error("the relay hung up");
      const [type, id, body] = JSON.parse(value[0]);
      if (id !== subscription) continue;
      if (type === "CLOSED") throw new Error(`the relay refused: ${JSON.stringify(body)}`);
      if (type === "EOSE") break;
      if (body.kind === KIND && body.pubkey === writerKey && verifyEvent(body)) events.push(body);
    }
    socket.send(JSON.stringify(["CLOSE", subscription]));
    return events;
  }
  try {
    const held = new Map();
    for (let until = 2 ** 32 - 1, events; (events = await page({ until, limit: 500 })).length > 0;) {
      for (const event of events) held.set(event.id, event);
      until = Math.min(until - 1, ...events.map((event) => event.created_at));
    }
    return [...held.values()];
  } finally {
    socket.terminate();
  }
}

function attempt(action) {
  try {
    return [action()];
  } catch {
    return [];
  }
}

function open(event, { contentKey, epochTag }) {
  if (event.tags.find(([name]) => name === "epoch")?.[1] !== epochTag) throw new Error("another epoch");
  const { v, lines, zstd, group, term = 0n, ...unknown } = parse(nip44.decrypt(event.content, contentKey));
  if (v !== 1n || term !== 0n || !lines === !zstd || Object.keys(unknown).length > 0) throw new Error("not understood");
  const [id, index, count] = group ?? [event.id, 0n, 1n];
  if (!(index >= 0n && index < count)) throw new Error("no part of its group");
  const text = lines
    ? Buffer.from(lines.map((line) => `${canonical(line)}\n`).join(""))
    : decompress(Buffer.from(zstd, "base64"));
  return { unit: `${id}/${count}`, index: Number(index), count: Number(count), text };
}

/** The lines of each whole unit among one writer's events. What does not open or parse is skipped. */
export function linesOf(events, keys) {
  const units = new Map();
  for (const part of events.flatMap((event) => attempt(() => open(event, keys)))) {
    units.set(part.unit, [...(units.get(part.unit) ?? []), part]);
  }
  return [...units.values()]
    .map((parts) => parts.sort((a, b) => a.index - b.index))
    .filter((parts) => parts.length === parts[0].count && parts.every((part, at) => part.index === at))
    .flatMap((parts) => `${Buffer.concat(parts.map((part) => part.text))}`.split("\n"))
    .flatMap((line) => attempt(() => parse(line)));
}
