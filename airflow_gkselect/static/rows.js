// A report's quantiles and means together, each with its checks, as gkselect/reports/rows.py has them.
import { groupBy } from "./dom.js";

export function allRows({ request, results, means }) {
  const [quantiles, pairs] = [request.quantiles.length, request.means?.length ?? 0];
  const places = (rows, field) => (rows ?? []).map((row, index) => ({ ...row, place: `${field} ${index}` }));
  const [first, second] = [places(results, "row"), places(means, "mean")];
  return Array.from({ length: (first.length + second.length) / (quantiles + pairs) }, (_, series) => [
    ...first.slice(series * quantiles, (series + 1) * quantiles),
    ...second.slice(series * pairs, (series + 1) * pairs),
  ]).flat();
}

export function shownRows(report) {
  const { request } = report;
  const items = groupBy(report.checks?.items ?? [], (item) => ("mean" in item ? `mean ${item.mean}` : `row ${item.row}`));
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
