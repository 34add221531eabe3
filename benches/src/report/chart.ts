// Results as an SVG: a bar for each ratio, from where both sides are equal. It has its own background, so it reads on any page.

import type { Row } from "../measure.js";
import { ratio, ratioText, type Results } from "./results.js";

const [WIDTH, TOP, LINE, MARGIN] = [960, 66, 22, 16];
/** Where a ratio of one stands, and how far a factor of two reaches. */
const [AXIS, DOUBLING] = [680, 38];
const MOST_DOUBLINGS = 3;
const [INK, FAINT, GRID, BETTER, WORSE] = ["#1f2328", "#59636e", "#d1d9e0", "#0969da", "#bc4c00"];

function text(x: number, y: number, markup: string, anchor = "start", fill = INK): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}">${markup}</text>`;
}

function escaped(words: string): string {
  return words.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("`", "");
}

function bar(row: Row, cost: number, y: number): string[] {
  const reach = DOUBLING * Math.min(Math.abs(Math.log2(cost)), MOST_DOUBLINGS + 0.3);
  const length = Math.max(Math.round(reach), 2);
  const [x, colour] = cost <= 1 ? [AXIS, BETTER] : [AXIS - length, WORSE];
  return [
    text(MARGIN, y, `${escaped(row.title)} <tspan fill="${FAINT}">/ ${escaped(row.peer.name)}</tspan>`),
    `<rect x="${x}" y="${y - 11}" width="${length}" height="14" fill="${colour}"/>`,
    text(WIDTH - MARGIN, y, ratioText(row), "end", colour),
  ];
}

function gridLine(doublings: number, bottom: number): string[] {
  const x = AXIS + doublings * DOUBLING;
  const label = doublings === 0 ? "equal" : `${2 ** Math.abs(doublings)}×`;
  const line = `<path d="M${x} ${TOP - 16}V${bottom}" stroke="${doublings === 0 ? INK : GRID}"/>`;
  return [line, text(x, TOP - 22, label, "middle", FAINT)];
}

export function chart({ hardware, rows }: Results): string {
  const drawn = rows.flatMap((row) => {
    const value = ratio(row);
    return value === undefined ? [] : [{ row, cost: row.unit === "writes/s" ? 1 / value : value }];
  });
  const bottom = TOP + (drawn.length - 0.5) * LINE;
  const height = bottom + 36;
  const doublings = Array.from({ length: 2 * MOST_DOUBLINGS + 1 }, (_, n) => n - MOST_DOUBLINGS);
  const size = `width="${WIDTH}" height="${height}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="13">`,
    "<title>Hearth's ratios</title>",
    `<rect ${size} rx="6" fill="#fff"/>`,
    text(MARGIN, 24, '<tspan font-weight="bold">Hearth / what it is compared with</tspan>'),
    text(AXIS - 12, 24, "← costs more", "end", WORSE),
    text(AXIS + 12, 24, "costs less →", "start", BETTER),
    text(WIDTH - MARGIN, TOP - 22, "ratio", "end", FAINT),
    ...doublings.flatMap((n) => gridLine(n, bottom)),
    ...drawn.flatMap(({ row, cost }, n) => bar(row, cost, TOP + n * LINE)),
    text(MARGIN, bottom + 22, escaped(hardware), "start", FAINT),
    "</svg>\n",
  ].join("\n");
}
