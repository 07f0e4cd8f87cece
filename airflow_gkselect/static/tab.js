import { Refused, fetchRecent, fetchReport } from "./api.js";
import { html } from "./dom.js";
import { trend } from "./trend.js";
import { view } from "./view.js";

const main = document.querySelector("main");
const query = new URLSearchParams(location.search);
const instance = {
  dag: query.get("dag") ?? "",
  run: query.get("run") ?? "",
  task: query.get("task") ?? "",
  // Airflow leaves its placeholder in the address for a task that is not mapped.
  map: /^\d+$/.test(query.get("map")) ? query.get("map") : "-1",
};
const explain = (error) => (error instanceof Refused ? error.message : `The percentiles could not be loaded. ${error.message}`);

try {
  const report = await fetchReport(instance);
  if (report) {
    const slot = html("div", {}, html("p", { class: "hint" }, "Loading…"));
    main.replaceChildren(view(report, slot));
    fetchRecent(instance)
      .then((runs) => slot.replaceChildren(trend(runs, instance.run)))
      .catch((error) => slot.replaceChildren(html("p", { class: "hint" }, explain(error))));
  } else {
    main.replaceChildren(html("p", { class: "empty" }, "This task has no percentile report."));
  }
} catch (error) {
  main.replaceChildren(html("p", { class: "empty" }, explain(error)));
}
