from __future__ import annotations

import tempfile
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from airflow_gkselect.failures import as_airflow_errors
from airflow_gkselect.folders import open_folder
from airflow_gkselect.locations import for_spark
from airflow_gkselect.operators.packaged_job import PackagedJobOperator
from gkselect.benchmark.plan import PLAN_FIELDS, Plan
from gkselect.benchmark.publish import NO_PLOTS, can_plot, output_files, render_table
from gkselect.benchmark.summary import Summary

if TYPE_CHECKING:
    from airflow_gkselect.compat import Context

# ``timeout`` means something else to sensors, and so turns up in default_args.
_ATTRIBUTES = {field: "run_timeout" if field == "timeout" else field for field in PLAN_FIELDS}


class QuantileBenchmarkOperator(PackagedJobOperator):
    """Time GK Select against its rivals, and push the summary to XCom.

    An argument left as None takes the default of ``gkselect benchmark``. The job's Python needs NumPy,
    pandas and PyArrow for the contenders that use them.

    :param rows: One size or several. (templated)
    :param runs: Timed runs of each contender. (templated)
    :param distributions: Any of ``uniform``, ``zipf``, ``bimodal`` and ``sorted``. (templated)
    :param quantiles: The quantiles to time, one at a time. (templated)
    :param contenders: The contenders, by the names in docs/performance.md. (templated)
    :param source: Your own Parquet or ORC files, instead of synthetic data. (templated)
    :param column: The numeric column of ``source``. (templated)
    :param partitions: The number of files of synthetic data. (templated)
    :param run_timeout: Seconds for one run of one contender. (templated)
    :param data_dir: Where synthetic data is kept. A cluster needs a folder that it shares. (templated)
    :param seed: Seeds the data. (templated)
    :param shapes: Further shapes to time, by the names in docs/performance.md, or ``all``. (templated)
    :param detail_rows: The size that runs every distribution, quantile and shape. (templated)
    :param up_to: The largest size for slow contenders, each as ``"full_sort=1e7"``. (templated)
    :param slow_runs: Timed runs of a slow rival. (templated)
    :param most_runs: Repeat a pair up to this often, until its ratio is known within 15%. (templated)
    :param output: A folder for the JSON, the table and the plots. (templated)
    """

    template_fields: Sequence[str] = (
        *_ATTRIBUTES.values(),
        "output_path",
        *PackagedJobOperator.template_fields,
    )
    _own_fields = template_fields
    secret_fields = ("source", "data_dir", "output_path")
    ui_color = "#dff0e0"

    def __init__(
        self,
        *,
        rows: Any = None,
        runs: int | str | None = None,
        distributions: Any = None,
        quantiles: Any = None,
        contenders: Any = None,
        source: Any = None,
        column: str | None = None,
        partitions: int | str | None = None,
        run_timeout: int | str | None = None,
        data_dir: Any = None,
        seed: int | str | None = None,
        shapes: Any = None,
        detail_rows: int | str | None = None,
        up_to: Any = None,
        slow_runs: int | str | None = None,
        most_runs: int | str | None = None,
        output: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.rows = rows
        self.runs = runs
        self.distributions = distributions
        self.quantiles = quantiles
        self.contenders = contenders
        self.source = source
        self.column = column
        self.partitions = partitions
        self.run_timeout = run_timeout
        self.data_dir = data_dir
        self.seed = seed
        self.shapes = shapes
        self.detail_rows = detail_rows
        self.up_to = up_to
        self.slow_runs = slow_runs
        self.most_runs = most_runs
        self.output_path = output  # Every operator's ``output`` is its XComArg.
        self.note_templates([*_ATTRIBUTES.values(), "output_path"])
        unknown = self._templated | ({"source", "column"} if self._templated & {"source", "column"} else set())
        unknown |= {"detail_rows"} if "rows" in unknown else set()
        with as_airflow_errors():
            self._plan(leaving_out=unknown)

    def execute(self, context: Context) -> Summary:  # type: ignore[override]
        with as_airflow_errors(), tempfile.TemporaryDirectory(prefix="gkselect-benchmark-") as scratch:
            plan = self._plan(leaving_out=set())
            deployment = self.deployment()
            plan.check_data_dir(deployment.master)
            placed = {**plan.to_dict(), "data_dir": plan.data_dir or f"file://{scratch}"}
            summary: Summary | None = None
            while not (summary and summary["finished"]):  # A contender that runs out of memory takes its job with it.
                arguments = {"plan": placed, "earlier": summary}
                summary = cast(Summary, self.run_job(context, "benchmark", arguments, may_crash=True))
        assert summary is not None
        self.log.info("Benchmark:\n%s", render_table(summary))
        if folder := self.rendered("output_path"):
            destination = open_folder(folder, self.result_conn_id, self.hadoop_client(deployment))
            written = destination.write(output_files(summary))
            self.log.info("Wrote %s. %s", ", ".join(written.values()), "" if can_plot() else NO_PLOTS)
        return summary

    def _plan(self, leaving_out: set[str]) -> Plan:
        given = {field: self.rendered(name) for field, name in _ATTRIBUTES.items() if name not in leaving_out}
        return Plan.parse(**{field: for_spark(value) for field, value in given.items() if value is not None})
