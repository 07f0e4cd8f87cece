// This task's percentiles over its recent runs.
import { readable } from "./amounts.js";
import { key } from "./chart.js";
import { groupBy, groupName, html, shorten, svg } from "./dom.js";
import { allRows, drawn } from "./rows.js";
import { scale } from "./scale.js";

const [LEFT, RIGHT, TOP, BOTTOM, MOST_SERIES] = [110, 830, 12, 150, 6];

function figure(series, runs, current) {
  const y = scale(series.flatMap(([, points]) => points.map((point) => point.exact)), series[0][1][0].type, BOTTOM, TOP);
  const x = (index) => LEFT + 20 + ((RIGHT - LEFT - 40) * index) / (runs.length - 1);
  const every = Math.ceil(runs.length / 8);
  const sameDay = new Set(runs.map((run) => run.when.slice(0, 10))).size < runs.length;
  return html("figure", {},
    html("figcaption", {}, series.map(([name], shade) => key(shade, name))),
    svg("svg", { viewBox: `0 0 880 ${BOTTOM + 26}`, role: "img", "aria-label": "Percentiles over recent runs" },
      y.ticks.map(([at, text]) => [
        svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: at, y2: at }),
        svg("text", { class: "name", x: LEFT - 8, y: at + 4 }, shorten(text, 16)),
      ]),
      runs.map((run, index) => index % every === 0 &&
        svg("text", { class: "tick", x: x(index), y: BOTTOM + 20 }, sameDay ? run.when.slice(5, 16).replace("T", " ") : run.when.slice(0, 10))),
      series.map(([name, points], shade) => svg("g", { class: `shade${shade}` },
        svg("polyline", { class: "trend", points: points.map((point) => `${x(point.run)},${y.of(point.exact)}`).join(" ") }),
        points.map((point) =>
          svg("circle", { class: "dot", cx: x(point.run), cy: y.of(point.exact), r: runs[point.run].id === current ? 5.5 : 3 },
            svg("title", {}, `${name}, ${runs[point.run].id}: ${readable(point.exact)}`)))))));
}

export function trend(runs, current) {
  const points = runs.flatMap(({ report }, run) => {
    const { group_by: names, columns } = report.request;
    return allRows(report).map(drawn).filter((row) => row.exact !== null).map((row) => ({
      ...row,
      run,
      name: [groupName(row.group, names), columns.length > 1 && row.column, row.label].filter(Boolean).join(" · "),
    }));
  });
  if (runs.length < 2 || !points.length) return html("p", { class: "hint" }, "A trend appears once two runs have results.");
  // Series of one column share an axis; different columns may be of different types.
  const pages = [...groupBy(points, (point) => point.column).values()].flatMap((ofColumn) => {
    const series = [...groupBy(ofColumn, (point) => point.name)];
    return Array.from({ length: Math.ceil(series.length / MOST_SERIES) }, (_, page) =>
      series.slice(page * MOST_SERIES, (page + 1) * MOST_SERIES));
  });
  const shown = html("div", {}, figure(pages[0], runs, current));
  const picker = html("select", { "aria-label": "Series to show" }, pages.map((series) =>
    html("option", {}, shorten([...new Set([series[0][0], series.at(-1)[0]])].join(" … "), 100))));
  picker.addEventListener("change", () => shown.replaceChildren(figure(pages[picker.selectedIndex], runs, current)));
  return html("div", {}, pages.length > 1 && picker, shown);
}
