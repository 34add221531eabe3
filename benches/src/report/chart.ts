// Results as an SVG: a bar for each ratio, from its target. It has its own background, so it reads on any page.

import type { Row } from "../measure.js";
import { judge, ratioText, type Results, targetText } from "./results.js";

const [WIDTH, TOP, LINE, MARGIN] = [960, 66, 22, 16];
/** Where the targets stand, and how far a factor of two reaches. */
const [AXIS, DOUBLING] = [680, 38];
const MOST_DOUBLINGS = 3;
const [INK, FAINT, GRID, MET, MISSED] = ["#1f2328", "#59636e", "#d1d9e0", "#0969da", "#bc4c00"];

function text(x: number, y: number, markup: string, anchor = "start", fill = INK): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}">${markup}</text>`;
}

function escaped(words: string): string {
  return words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("`", "");
}

function bar(row: Row, share: number, y: number): string[] {
  const reach = DOUBLING * Math.min(Math.abs(Math.log2(share)), MOST_DOUBLINGS + 0.3);
  const length = Math.max(Math.round(reach), 2);
  const [x, colour] = share <= 1 ? [AXIS, MET] : [AXIS - length, MISSED];
  return [
    text(MARGIN, y, `${escaped(row.title)} <tspan fill="${FAINT}">/ ${escaped(row.peer.name)}</tspan>`),
    `<rect x="${x}" y="${y - 11}" width="${length}" height="14" fill="${colour}"/>`,
    text(WIDTH - 70, y, ratioText(row), "end", colour),
    text(WIDTH - MARGIN, y, targetText(row), "end", FAINT),
  ];
}

function gridLine(doublings: number, bottom: number): string[] {
  const x = AXIS + doublings * DOUBLING;
  const label = doublings === 0 ? "target" : `${2 ** Math.abs(doublings)}×`;
  const line = `<path d="M${x} ${TOP - 16}V${bottom}" stroke="${doublings === 0 ? INK : GRID}"/>`;
  return [line, text(x, TOP - 22, label, "middle", FAINT)];
}

export function chart({ hardware, rows }: Results): string {
  const judged = rows.flatMap((row) => {
    const { share } = judge(row);
    return share === undefined ? [] : [{ row, share }];
  });
  const bottom = TOP + (judged.length - 0.5) * LINE;
  const height = bottom + 36;
  const doublings = Array.from({ length: 2 * MOST_DOUBLINGS + 1 }, (_, n) => n - MOST_DOUBLINGS);
  const size = `width="${WIDTH}" height="${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    "<title>Hearth's ratios against their targets</title>",
    `<rect ${size} rx="6" fill="#fff"/>`,
    text(MARGIN, 24, '<tspan font-weight="bold">Hearth against its targets</tspan>'),
    text(AXIS - 12, 24, "← falls short by", "end", MISSED),
    text(AXIS + 12, 24, "does better by →", "start", MET),
    text(WIDTH - 70, TOP - 22, "ratio", "end", FAINT),
    text(WIDTH - MARGIN, TOP - 22, "target", "end", FAINT),
    ...doublings.flatMap((n) => gridLine(n, bottom)),
    ...judged.flatMap(({ row, share }, n) => bar(row, share, TOP + n * LINE)),
    text(MARGIN, bottom + 22, escaped(hardware), "start", FAINT),
    "</svg>\n",
  ].join("\n");
}
