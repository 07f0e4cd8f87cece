// Everything is read through Airflow's own API, as whoever is signed in.
const RECENT_RUNS = 20;

export class Refused extends Error {}

// JSON.parse would round a count or a key beyond 2^53.
const keepLargeIntegers = (_, value, context) =>
  typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
    ? BigInt(context.source)
    : value;

async function get(segments, query) {
  const url = `../api/v2/${segments.map(encodeURIComponent).join("/")}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { credentials: "same-origin" });
  if (response.status === 404) return null;
  if (response.status === 401) throw new Refused("Sign in to Airflow to see this task's percentiles.");
  if (response.status === 403) throw new Refused("You do not have permission to read this task's XCom.");
  if (!response.ok) throw new Error(`Airflow's API answered ${response.status}.`);
  return JSON.parse(await response.text(), keepLargeIntegers);
}

export async function fetchReport({ dag, run, task, map }) {
  const path = ["dags", dag, "dagRuns", run, "taskInstances", task, "xcomEntries", "return_value"];
  const report = (await get(path, { map_index: map }))?.value;
  return report?.schema_version && report.request?.quantiles && report.metrics?.algorithm ? report : null;
}

export async function fetchRecent(instance) {
  const query = { task_id: instance.task, map_index: instance.map, order_by: "-run_after", limit: RECENT_RUNS };
  const listed = await get(["dags", instance.dag, "dagRuns", "~", "taskInstances"], query);
  const runs = await Promise.all(
    (listed?.task_instances ?? []).map(async (one) => ({
      id: one.dag_run_id,
      when: one.logical_date ?? one.run_after,
      report: await fetchReport({ ...instance, run: one.dag_run_id }),
    })),
  );
  return runs.filter((run) => run.report?.results).sort((a, b) => Date.parse(a.when) - Date.parse(b.when));
}
