// How time and memory grow with the data. The accounts have a Nostr key, so no figure holds a key derivation.

import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";

import { agree, Answers } from "../answers.js";
import { type Entry, ledger } from "../ledger.js";
import { grouped, interleave, interleaveWarm, limit, MB, type Row, timed, type Work } from "../measure.js";
import { startRelay } from "../relay.js";
import { type Scope, scoped } from "../scope.js";
import { WITH_KEY } from "../stores/account.js";
import { Hearth } from "../stores/hearth.js";
import { load } from "../stores/store.js";
import { joinUntilQueryable } from "./syncing.js";

const STEPS = ["load", "first sync", "rebuild", "export", "compact"] as const;

interface Cost {
  ms: number;
  peakBytes: number;
}

async function cost({ daemon }: Hearth, work: () => Promise<unknown>): Promise<Cost> {
  daemon.resetPeak();
  return { ms: await timed(work), peakBytes: daemon.peakBytes() };
}

/** The command reads from the daemon, so the memory of both counts. */
async function exportCost(scope: Scope, hearth: Hearth, answers: Answers): Promise<Cost> {
  const file = scope.path();
  let commandBytes = 0;
  const { ms, peakBytes } = await cost(hearth, async () => {
    const command = hearth.export(file);
    commandBytes = await command.finalPeakBytes();
    await command.succeeded();
  });
  let seen = 0;
  for await (const line of createInterface({ input: createReadStream(file) })) {
    agree("the export", JSON.parse(line), answers.sorted[seen++]);
  }
  agree("the export's length", seen, answers.sorted.length);
  return { ms, peakBytes: peakBytes + commandBytes };
}

async function steps(scope: Scope, records: number): Promise<Record<(typeof STEPS)[number], Cost>> {
  const answers = new Answers(ledger(records));
  const hearth = await Hearth.create(scope);
  const untilQueryable = (work: () => Promise<unknown>) =>
    cost(hearth, () => work().then(() => answers.queryable(hearth)));

  const loading = await untilQueryable(() => load(hearth, answers.entries));
  const { url } = await startRelay(scope);
  await hearth.upload(url);
  const joining = await scoped(async (inner) => {
    const fresh = await Hearth.blank(inner);
    const spent = await cost(fresh, () => joinUntilQueryable(fresh, url, WITH_KEY, answers));
    await answers.complete(fresh);
    return spent;
  });
  const costs = {
    load: loading,
    "first sync": joining,
    rebuild: await untilQueryable(() => hearth.client.call("rebuild")),
    export: await exportCost(scope, hearth, answers),
    compact: await untilQueryable(() => hearth.client.call("compact")),
  };
  await answers.complete(hearth);
  return costs;
}

export const million: Work = async ({ records, slowRuns }) => {
  const { small, large } = await interleave(3 * slowRuns, {
    small: (scope) => steps(scope, records),
    large: { runs: slowRuns, run: (scope) => steps(scope, 10 * records) },
  });
  return STEPS.flatMap((step): Row[] => {
    const title = `${grouped(10 * records)} records, ${step}`;
    const peer = { name: `${grouped(records)} records`, figures: small.map((costs) => costs[step].ms) };
    const peaks = large.map((costs) => costs[step].peakBytes);
    return [
      {
        title: `${title}: time`,
        unit: "ms",
        hearth: large.map((costs) => costs[step].ms),
        peer,
      },
      { title: `${title}: peak resident`, unit: "bytes", hearth: peaks, ...limit(300 * MB) },
    ];
  });
};

/** Fills a home and stops its daemon. Each run then lasts from starting the process until it has given a record. */
async function starter(outer: Scope, records: number): Promise<(scope: Scope) => Promise<number>> {
  const entries = ledger(records);
  const first = await Hearth.create(outer);
  await load(first, entries);
  await first.stop();
  const last = entries.at(-1);
  return async (scope) => {
    let hearth: Hearth | undefined, found: Entry | undefined;
    const time = await timed(async () => {
      hearth = await Hearth.reopen(scope, first.home);
      found = await hearth.get(last?.id ?? "");
    });
    agree("a record after a start", found, last);
    await hearth?.stop();
    return time;
  };
}

export const start: Work = ({ records, runs }) =>
  scoped(async (scope) => {
    const [few, many] = [Math.ceil(records / 100), 10 * records];
    const times = await interleaveWarm(3 * runs, { few: await starter(scope, few), many: await starter(scope, many) });
    const peer = { name: `${grouped(few)} records`, figures: times.few };
    const title = `start with ${grouped(many)} records, until a first read`;
    return [{ title, unit: "ms", hearth: times.many, peer }];
  });
