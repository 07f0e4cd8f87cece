// The percentiles against their limits, as gkselect/render/chart.py draws them for the page.
import { groupBy, groupName, html, shorten, svg } from "./dom.js";
import { scale } from "./scale.js";

const [LEFT, RIGHT, MOST_LINES, MOST_PANELS] = [250, 780, 40, 12];

export const isBreach = (row) => row.checks.some((check) => check.status !== "within");
export const key = (shade, text) => html("span", { class: "key" }, html("span", { class: `shade${shade % 6}` }, "●"), ` ${text}`);
const bounds = (row) => row.checks.flatMap((check) => [check.min, check.max]).filter((bound) => bound !== null);

function panel(column, rows, names, hasChecks) {
  const all = [...groupBy(rows, (row) => (names.length ? groupName(row.group, names) : row.label))];
  const kept = new Set([...all].sort(([, a], [, b]) => b.some(isBreach) - a.some(isBreach)).slice(0, MOST_LINES));
  const lines = all.filter((line) => kept.has(line));
  const labels = names.length ? [...new Set(rows.map((row) => row.label))] : [];
  const texts = lines.flatMap(([, ofLine]) => ofLine.flatMap((row) => [row.exact, ...bounds(row)]));
  const x = scale(texts, rows[0].type, LEFT, RIGHT);
  const bottom = 22 * lines.length + 6;
  const marks = (row, y) => [
    bounds(row).map((bound) =>
      svg("line", { class: "limit", x1: x.of(bound), x2: x.of(bound), y1: y - 9, y2: y + 9 }, svg("title", {}, `limit: ${bound}`))),
    isBreach(row) && svg("circle", { class: "ring", cx: x.of(row.exact), cy: y, r: 8 }),
    svg("circle", { class: `dot shade${Math.max(labels.indexOf(row.label), 0) % 6}`, cx: x.of(row.exact), cy: y, r: 4.5 },
      svg("title", {}, `${row.label}: ${row.exact}`)),
  ];
  return html("figure", {},
    html("figcaption", {}, html("b", {}, column), labels.map((label, shade) => key(shade, label)),
      hasChecks && [["|", " limit"], ["◯", " breach"]].map(([sign, meaning]) =>
        html("span", { class: "key" }, html("b", { class: "limit-key" }, sign), meaning)),
      all.length > lines.length && html("span", { class: "key" }, `${all.length - lines.length} more are not drawn`)),
    svg("svg", { viewBox: `0 0 880 ${bottom + 20}`, role: "img", "aria-label": `Percentiles of ${column} against their limits` },
      x.ticks.map(([at, text]) => [
        svg("line", { class: "grid", x1: at, x2: at, y1: 0, y2: bottom }),
        svg("text", { class: "tick", x: at, y: bottom + 14 }, shorten(text, 30)),
      ]),
      lines.map(([name, ofLine], index) => {
        const y = 22 * index + 14;
        return [
          svg("text", { class: "name", x: LEFT - 20, y: y + 4 }, shorten(name, 38)),
          svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y, y2: y }),
          ofLine.map((row) => marks(row, y)),
        ];
      })));
}

export const charts = (rows, names, hasChecks) =>
  [...groupBy(rows.filter((row) => row.exact !== null), (row) => row.column)]
    .slice(0, MOST_PANELS)
    .map(([column, ofColumn]) => panel(column, ofColumn, names, hasChecks));
