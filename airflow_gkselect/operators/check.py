from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from airflow_gkselect.failures import FinalError, as_airflow_errors
from airflow_gkselect.operators.quantile import ExactQuantileOperator
from gkselect.model import arguments
from gkselect.model.errors import RequestError
from gkselect.model.limits import parse_limits
from gkselect.model.report_fields import ReportFields
from gkselect.reports.checks import describe_breach
from gkselect.reports.wording import checks_summary

if TYPE_CHECKING:
    from airflow_gkselect.compat import Context

_BREACH_POLICIES = ("fail", "warn")
_MOST_BREACHES_NAMED = 20


class ExactQuantileCheckOperator(ExactQuantileOperator):
    """Compute exact percentiles, then hold them to limits. The report reaches XCom even on a breach.

    Takes every option of ``ExactQuantileOperator``.

    :param limits: A list of dicts, each with ``min``, ``max`` or ``min_count`` (inclusive) and optionally ``quantile``,
        ``rank``, ``mean`` or ``threshold``, and ``column``, ``group`` and ``total`` to narrow it; or
        ``{quantile: {"max": ...}}``. (templated)
    :param on_breach: ``fail`` the task, without retries, or ``warn`` in its log. (templated)
    """

    template_fields: Sequence[str] = ("limits", "on_breach", *ExactQuantileOperator.template_fields)
    _own_fields = template_fields
    ui_color = "#f7ead6"

    def __init__(self, *, limits: Any, on_breach: str = "fail", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.limits = limits
        self.on_breach = on_breach
        self.note_templates(["limits", "on_breach"])
        with as_airflow_errors():
            if "on_breach" not in self._templated:
                self._on_breach()
            if not self._templated:
                self.request()
            elif "limits" not in self._templated:
                parse_limits(limits)

    def request_fields(self) -> dict[str, Any]:
        limits = self.rendered("limits")
        if not limits:
            raise RequestError("limits is empty, so nothing would be checked. Give one, or use ExactQuantileOperator.")
        return {**super().request_fields(), "limits": limits}

    def execute(self, context: Context) -> ReportFields:  # type: ignore[override]
        with as_airflow_errors():
            on_breach = self._on_breach()
        report = super().execute(context)
        checks = report["checks"]
        assert checks is not None
        breaches = [describe_breach(item) for item in checks["items"] if item["status"] != "within"]
        if not breaches:
            return report
        named = breaches[:_MOST_BREACHES_NAMED]
        if checks["breached"] > len(named):
            named.append(f"and {checks['breached'] - len(named):,} more")
        message = "\n".join([checks_summary(checks), *named])
        if on_breach == "warn":
            self.log.warning("%s", message)
            return report
        if self.do_xcom_push:
            context["ti"].xcom_push(key="return_value", value=report)
        raise FinalError(message)

    def _on_breach(self) -> str:
        return arguments.choice("on_breach", "fail" if self.on_breach is None else self.on_breach, _BREACH_POLICIES)
