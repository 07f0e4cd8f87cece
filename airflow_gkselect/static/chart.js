// The percentiles against their limits, as gkselect/reports/chart.py draws them for the page.
import { compare, grouped, readable } from "./amounts.js";
import { groupBy, groupName, html, shorten, svg } from "./dom.js";
import { position, scale } from "./scale.js";

const [LEFT, RIGHT, MOST_LINES, MOST_PANELS, REACH] = [250, 780, 15, 12, 2];

export const isBreach = (row) => row.checks.some((check) => check.status !== "within");
export const key = (shade, text) => html("span", { class: "key" }, html("span", { class: `shade${shade % 6}` }, "●"), ` ${text}`);
const hasValue = (row) => row.exact !== null;
const bounds = (row) =>
  row.checks.flatMap((check) => ["min", "max"].filter((side) => check[side] !== null).map((side) => [side, check[side]]));
const remark = (rows) => ["no value", "too few"].find((status) => rows.some((row) => row.checks.some((check) => check.status === status)));

// Breaches first, and then by the room left below the nearest limit, as a share of it.
export function urgency(rows) {
  const rooms = rows.filter(hasValue).flatMap((row) => bounds(row).map(([side, text]) => {
    const [value, bound] = [position(row.exact), position(text)];
    return (side === "max" ? bound - value : value - bound) / (Math.abs(bound) || Math.abs(value) || 1);
  }));
  return [!rows.some(isBreach), Math.min(rows.some(isBreach) ? 0 : Infinity, ...rooms.filter((room) => !Number.isNaN(room)))];
}

export const byUrgency = (a, b) => compare(a[0], b[0]) || compare(a[1], b[1]);

// The values, and the limits that are near enough not to squash them.
function onTheScale(rows) {
  const values = rows.map((row) => position(row.exact)).filter(Number.isFinite);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const reach = REACH * (high - low) || Infinity;
  const limits = rows.flatMap(bounds).map(([, text]) => text);
  return [...rows.map((row) => row.exact), ...limits.filter((text) => position(text) >= low - reach && position(text) <= high + reach)];
}

function limit(at, y, title) {
  return at >= LEFT && at <= RIGHT
    ? svg("line", { class: "limit", x1: at, x2: at, y1: y - 9, y2: y + 9 }, svg("title", {}, title))
    : svg("path", { class: "beyond", d: `M${at},${y} l${at < LEFT ? 8 : -8},-5 v10 z` }, svg("title", {}, title));
}

function panel(column, rows, names, hasChecks) {
  const all = [...groupBy(rows, (row) => (names.length ? groupName(row.group, names) : row.label))];
  const lines = all.map((line) => [...line, urgency(line[1])]).sort((a, b) => byUrgency(a[2], b[2])).slice(0, MOST_LINES);
  const labels = names.length ? [...new Set(rows.filter(hasValue).map((row) => row.label))] : [];
  const drawn = lines.flatMap(([, ofLine]) => ofLine.filter(hasValue));
  const x = scale(onTheScale(drawn), rows[0].type, LEFT, RIGHT);
  const hasFarLimits = drawn.flatMap(bounds).some(([, text]) => x.of(text) < LEFT || x.of(text) > RIGHT);
  const bottom = 22 * lines.length + 6;
  const marks = (row, y) => [
    bounds(row).map(([side, text]) => limit(x.of(text), y, `${row.label} ${side}: ${grouped(text)}`)),
    isBreach(row) && svg("circle", { class: "ring", cx: x.of(row.exact), cy: y, r: 8 }),
    svg("circle", { class: `dot shade${Math.max(labels.indexOf(row.label), 0) % 6}`, cx: x.of(row.exact), cy: y, r: 4.5 },
      svg("title", {}, `${row.label}: ${readable(row.exact)}`)),
  ];
  return html("figure", {},
    html("figcaption", {}, html("b", {}, column), labels.map((label, shade) => key(shade, label)),
      hasChecks && [["|", " limit"], ["◯", " breach"], ...(hasFarLimits ? [["◂ ▸", " limit off the scale"]] : [])].map(([sign, meaning]) =>
        html("span", { class: "key" }, html("b", { class: "limit-key" }, sign), meaning)),
      all.length > lines.length && html("span", { class: "key" }, `${all.length - lines.length} more are not drawn${hasChecks ? ", being less urgent" : ""}`)),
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
          ofLine.filter(hasValue).map((row) => marks(row, y)),
          remark(ofLine) && svg("text", { class: "remark", x: RIGHT + 20, y: y + 4 }, remark(ofLine)),
        ];
      })));
}

export const charts = (rows, names, hasChecks) =>
  [...groupBy(rows.filter((row) => hasValue(row) || row.checks.length), (row) => row.column)]
    .slice(0, MOST_PANELS)
    .map(([column, ofColumn]) => panel(column, ofColumn, names, hasChecks));
