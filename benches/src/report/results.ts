// The results of a run as they are saved, and each row's ratio.

import { execFileSync } from "node:child_process";
import { availableParallelism, cpus, release, tmpdir, totalmem, type } from "node:os";

import { median, type Row } from "../measure.js";

export interface Results {
  hardware: string;
  method: string;
  rows: Row[];
}

export function hardware(): string {
  const processor = `${availableParallelism()} cores of ${cpus()[0]?.model.trim() ?? "an unknown processor"}`;
  const disk = execFileSync("df", ["--output=fstype", tmpdir()], { encoding: "utf8" }).trim().split("\n").at(-1);
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB of memory`;
  const system = `${type()} ${release().split(".", 2).join(".")}`;
  return `${processor}, ${memory}, ${disk ?? "an unknown file system"}, ${system}, Node.js ${process.version}`;
}

/** Hearth's figure over the peer's. Undefined where the peer was skipped, or the limit is zero. */
export function ratio({ hearth, peer }: Row): number | undefined {
  const theirs = median(peer.figures);
  return theirs > 0 ? median(hearth) / theirs : undefined;
}

/** Three significant digits. */
export function rounded(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function ratioText(row: Row): string {
  const value = ratio(row);
  if (value === undefined) return "";
  return row.timesFaster ? `${rounded(1 / value)}× faster` : `${rounded(value)}×`;
}
