// What a daemon takes when it has nothing to do: memory, wake-ups and disk.

import { setTimeout as pause } from "node:timers/promises";

import { Answers, jsonBytes } from "../answers.js";
import { ledger } from "../ledger.js";
import { grouped, interleave, limit, MB, type Row, type Work } from "../measure.js";
import { startRelay } from "../relay.js";
import { scoped } from "../scope.js";
import { WITH_PASSWORD } from "../stores/account.js";
import { Hearth } from "../stores/hearth.js";
import { load } from "../stores/store.js";

/** Long enough for the daemon to flush, give memory back and end its spare threads. */
const REST_MS = 12_000;
const QUIET_MS = 15_000;
/** Ends before a link's ping. That is due after 22 quiet seconds, and its timer can wake a thread 4 seconds early. */
const LINKED_QUIET_MS = 5000;

interface Rest {
  bytes: number;
  switches: number;
}

async function atRest({ daemon }: Hearth, quietMs: number): Promise<Rest> {
  await pause(REST_MS);
  return { bytes: daemon.residentBytes(), switches: await daemon.switchesOver(quietMs) };
}

function restRows(when: string, span: string, rests: Rest[]): Row[] {
  const waking = `idle ${when}: context switches in ${span}`;
  return [
    { title: `idle ${when}: resident`, unit: "bytes", hearth: rests.map(({ bytes }) => bytes), ...limit(40 * MB) },
    { title: waking, unit: "switches", hearth: rests.map(({ switches }) => switches), ...limit(0) },
  ];
}

/** With a password, so that the key derivation's memory has to be given back as well. */
export const idle: Work = async ({ records, slowRuns }) => {
  const answers = new Answers(ledger(records));
  const { rests } = await interleave(slowRuns, {
    rests: async (scope) => {
      const first = await Hearth.create(scope, [], WITH_PASSWORD);
      await load(first, answers.entries);
      await answers.queryable(first);
      const loaded = await atRest(first, QUIET_MS);
      await first.upload((await startRelay(scope)).url);
      await first.stop();

      const second = await Hearth.reopen(scope, first.home, WITH_PASSWORD);
      await second.client.sync();
      const unlocked = await atRest(second, LINKED_QUIET_MS);
      await answers.complete(second);
      return { loaded, unlocked };
    },
  });
  const [loaded, unlocked] = [rests.map((rest) => rest.loaded), rests.map((rest) => rest.unlocked)];
  return [
    ...restRows(`after loading ${grouped(records)} records`, `${QUIET_MS / 1000} s`, loaded),
    ...restRows("after an unlock, with a relay", `${LINKED_QUIET_MS / 1000} s between pings`, unlocked),
  ];
};

/** One run, since the size does not depend on the machine's pace. */
export const fileSize: Work = ({ records }) =>
  scoped(async (scope) => {
    const answers = new Answers(ledger(records));
    const hearth = await Hearth.create(scope);
    await load(hearth, answers.entries);
    await hearth.upload((await startRelay(scope)).url);
    await hearth.client.call("compact");
    const bytes = hearth.fileBytes();
    await answers.complete(hearth);
    const peer = { name: "the records' JSON", figures: [jsonBytes(answers.entries)] };
    return [{ title: "both files after `compact`", unit: "bytes", hearth: [bytes], peer }];
  });
