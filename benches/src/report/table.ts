// Results as a Markdown table.

import { median, type Row, type Unit } from "../measure.js";
import { ratioText, type Results, rounded } from "./results.js";

/** The largest first. */
const SCALES: Record<Unit, [number, string][]> = {
  ms: [
    [1e3, " s"],
    [1, " ms"],
    [1e-3, " µs"],
  ],
  bytes: [
    [1e6, " MB"],
    [1e3, " KB"],
    [1, " B"],
  ],
  "writes/s": [[1, "/s"]],
  switches: [[1, ""]],
};

function figure(figures: number[], unit: Unit): string {
  if (figures.length === 0) return "skipped";
  const value = median(figures);
  const [size, suffix] = SCALES[unit].find(([size]) => value >= size) ?? [1, ""];
  return rounded(value / size) + suffix;
}

export function line(row: Row): string {
  const { title, unit, hearth, peer } = row;
  const theirs = `${peer.name}: ${figure(peer.figures, unit)}`;
  return `| ${[title, figure(hearth, unit), theirs, ratioText(row)].join(" | ")} |`;
}

export function table({ hardware, method, rows }: Results): string {
  const head = ["| work | Hearth | against | ratio |", "|---|--:|---|--:|"];
  return [`${hardware}.`, method, "", ...head, ...rows.map(line)].join("\n");
}
