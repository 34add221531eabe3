// The results of a run as they are saved, and how each row stands against its target.

import { execFileSync } from "node:child_process";
import { availableParallelism, cpus, release, tmpdir, totalmem, type } from "node:os";

import { median, type Row, type Target } from "../measure.js";

export interface Results {
  hardware: string;
  method: string;
  rows: Row[];
}

export interface Verdict {
  /** Undefined where the peer was skipped, or the limit is zero. */
  ratio: number | undefined;
  /** The share of what the target allows that was used, so that less is better in every row. */
  share: number | undefined;
  met: boolean | undefined;
}

export function hardware(): string {
  const processor = `${availableParallelism()} cores of ${cpus()[0]?.model.trim() ?? "an unknown processor"}`;
  const disk = execFileSync("df", ["--output=fstype", tmpdir()], { encoding: "utf8" }).trim().split("\n").at(-1);
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB of memory`;
  const system = `${type()} ${release().split(".", 2).join(".")}`;
  return `${processor}, ${memory}, ${disk ?? "an unknown file system"}, ${system}, Node.js ${process.version}`;
}

export function judge({ hearth, peer, target }: Row): Verdict {
  const [ours, theirs] = [median(hearth), median(peer.figures)];
  if (Number.isNaN(theirs)) return { ratio: undefined, share: undefined, met: undefined };
  if (theirs === 0) return { ratio: undefined, share: undefined, met: ours === 0 };
  const ratio = target && "timesFaster" in target ? theirs / ours : ours / theirs;
  if (!target) return { ratio, share: undefined, met: undefined };
  const share = "atMost" in target ? ratio / target.atMost : least(target) / ratio;
  return { ratio, share, met: share <= 1 };
}

function least(target: Exclude<Target, { atMost: number }>): number {
  return "atLeast" in target ? target.atLeast : target.timesFaster;
}

/** Three significant digits. */
export function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function ratioText(row: Row): string {
  const { ratio } = judge(row);
  if (ratio === undefined) return "";
  return `${rounded(ratio)}×${row.target && "timesFaster" in row.target ? " faster" : ""}`;
}

export function targetText({ target, peer }: Row): string {
  if (!target) return "";
  if (median(peer.figures) === 0) return "none";
  return "atMost" in target ? `≤ ${target.atMost}×` : `≥ ${least(target)}×`;
}
