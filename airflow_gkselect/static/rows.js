// The rows of all a report's sections together, each with its checks, as gkselect/reports/rows.py has them.
import { groupBy } from "./dom.js";

const SECTIONS = { results: "row", means: "mean", thresholds: "threshold", totals: "total" };

export const isShare = (row) => "share" in row;

// With the figure that its limits are on.
export const drawn = (row) =>
  isShare(row)
    ? { ...row, exact: row.share, column: `Shares of ${row.column}`, type: "decimal" }
    : { ...row, exact: row.rounded ?? row.exact };

export function allRows(report) {
  const { quantiles, ranks = [], means = [], thresholds = [] } = report.request;
  const sizes = [quantiles.length + ranks.length, means.length, thresholds.length];
  const sections = Object.entries(SECTIONS).map(([name, field]) =>
    (report[name] ?? []).map((row, index) => ({ ...row, place: `${field} ${index}` })));
  const totals = sections.pop();
  const length = sections.flat().length / sizes.reduce((a, b) => a + b);
  const ofSeries = (_, series) => sections.map((rows, at) => rows.slice(series * sizes[at], (series + 1) * sizes[at]));
  return [...Array.from({ length }, ofSeries).flat(2), ...totals];
}

export function shownRows(report) {
  const { request } = report;
  const items = groupBy(report.checks?.items ?? [], (item) => {
    const field = Object.values(SECTIONS).findLast((name) => name in item);
    return `${field} ${item[field]}`;
  });
  const absent = (items.get("row null") ?? []).map((item) => ({
    group: { ...Object.fromEntries(request.group_by.map((name) => [name, "(any)"])), ...item.group },
    column: item.column ?? request.columns[0],
    label: item.label ?? "(any)",
    type: "",
    exact: null,
    count: 0,
    order_statistics: [],
    checks: [item],
  }));
  return [...allRows(report).map((row) => ({ ...row, checks: items.get(row.place) ?? [] })), ...absent];
}
