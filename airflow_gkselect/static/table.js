// The results, to be searched and sorted.
import { amount, compare, compareAmounts, grouped } from "./amounts.js";
import { byUrgency, isBreach, urgency } from "./chart.js";
import { groupName, html, number } from "./dom.js";
import { drawn, isShare } from "./rows.js";

const collator = new Intl.Collator("en", { numeric: true });
const isNumber = (key) => /^-?\d+(\.\d+)?$/.test(key);
const compareKeys = (a, b) => (isNumber(a) && isNumber(b) ? compareAmounts(String(a), String(b)) : collator.compare(a, b));
const lines = (texts) => (texts.length ? texts.map((text) => html("div", {}, text)) : "–");

export const limitText = ({ min, max, min_count, status }) =>
  [min !== null && `≥ ${grouped(min)}`, max !== null && `≤ ${grouped(max)}`, min_count && `count ≥ ${number(min_count)}`, `(${status})`]
    .filter(Boolean).join(" ");

// Each has a heading, a style, its cell, and what to sort it by and how.
function columnsOf(report, areShares) {
  const count = (heading, field) => [heading, "n", (row) => number(row[field]), (row) => row[field], compare];
  const exact = (heading, style, field) => [heading, style, (row) => ((row[field] ?? null) === null ? "–" : amount(String(row[field]))), (row) => row[field]?.toString(), compareAmounts];
  const text = (heading, field) => [heading, "", (row) => row[field], (row) => row[field], collator.compare];
  return [
    ...report.request.group_by.map((name) => [name, "", (row) => groupName(row.group, [name]), (row) => row.group[name], compareKeys]),
    text("Column", "column"),
    text(areShares ? "Figure" : "Quantile", "label"),
    exact(areShares ? "Threshold" : "Value", "n value", "exact"),
    areShares ? exact("Share", "n value", "share") : report.request.rounding && exact("Rounded", "n value", "rounded"),
    report.checks && ["Limit", "", (row) => lines(row.checks.map(limitText)), (row) => urgency([drawn(row)]), byUrgency],
    ...(areShares
      ? [exact("Below", "n", "below"), exact("Equal", "n", "equal"), exact("Above", "n", "above")]
      : [report.weight_places && exact("Weight", "n", "total_weight")]),
    count("Count", "count"),
    count("Nulls", "null_count"),
    count("NaN", "nan_count"),
    !areShares && ["Evidence (rank: value)", "", (row) => lines(row.order_statistics.map(({ rank, exact }) => `${grouped(rank)}: ${grouped(exact)}`))],
    !areShares && count("Δk", "delta_k"),
  ].filter(Boolean);
}

export function table(report, rows) {
  const columns = columnsOf(report, rows.some(isShare));
  const entries = rows.map((row) => ({
    row,
    element: html("tr", { class: isBreach(row) ? "breach" : "" }, columns.map(([, style, cell]) => html("td", { class: style }, cell(row)))),
    text: [groupName(row.group, report.request.group_by), row.column, row.label, row.exact, grouped(row.exact),
      ...row.checks.map(limitText), isBreach(row) ? "breach" : ""].join(" ").toLowerCase(),
  }));
  const search = html("input", { type: "search", placeholder: "Group, value or status", "aria-label": "Search the results" });
  const [body, tally] = [html("tbody", {}), html("span", { class: "hint", role: "status" })];

  function show() {
    const words = search.value.toLowerCase().split(/\s+/);
    const found = entries.filter(({ text }) => words.every((word) => text.includes(word)));
    body.replaceChildren();
    for (const { element } of found) body.append(element);
    tally.textContent = `${number(found.length)} of ${number(entries.length)} rows`;
  }

  const headings = columns.map(([name, style, , keyOf, order]) => {
    if (!keyOf) return html("th", { class: style }, name);
    const heading = html("th", { class: style }, html("button", { type: "button" }, name));
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      for (const entry of entries) entry.key = keyOf(entry.row) ?? null;
      entries.sort(({ key: a }, { key: b }) => (a === null || b === null ? (a === null) - (b === null) : sign * order(a, b)));
      show();
    });
    return heading;
  });
  search.addEventListener("input", show);
  show();
  return [
    html("div", { class: "tools" }, search, tally),
    html("div", { class: "scroll tall" }, html("table", {}, html("thead", {}, html("tr", {}, headings)), body)),
  ];
}
