"""The output of ``spark-submit``: masked on its way to the task's log, and searched for the cause of a failure."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from gkselect.commands.job_messages import UNDELIVERED_STATUS
from gkselect.model.connectors import missing_jar
from gkselect.model.redaction import redact_text

_ERROR = re.compile(r"\b\w*(?:Exception|Error): \S|^Error occurred|^Invalid |command not found|No such file")
# What Kubernetes and YARN say of a driver that ended.
_DRIVER_STATUS = re.compile(
    r"(?:^\s*exit code: +|\bexitCode: +|\bexit_code=)(-?\d+)|User application exited with status (\d+)"
)
_DRIVER_REASON = re.compile(
    r"(?:termination reason|pending reason|diagnostics|Diagnostics(?: message)?): +(?!N/A|AM container is launched)(.+)"
    r"|(Container .* is running .*beyond .*|phase=Failed[^)]*|YARN application \S+ ended with .*)"
)
_LONGEST_REASON = 500


class JobLog:
    def __init__(self, secrets: Iterable[str], *, is_driver_remote: bool = False) -> None:
        self._is_driver_remote = is_driver_remote  # If not, what the cluster says is of executors.
        self._secrets = set(secrets)
        self._first_error: str | None = None
        self._last_line = ""
        self._driver_status: int | None = None
        self._driver_reason = ""

    def filter(self, lines: Iterable[str]) -> Iterator[str]:
        """Yields the lines unmasked: the hook reads names from them, and a secret may be part of a name."""
        for line in lines:
            self._note(line)
            yield line

    @property
    def has_driver_ended(self) -> bool:
        """False if the failure may only be that we lost track of it."""
        return self._of_driver() is not None

    def masking(self, logger: Any) -> Any:
        return _MaskingLogger(logger, self._secrets)

    def cause(self, error: Exception) -> str:
        """Why a job died that left no outcome."""
        text = str(error)
        if text.startswith("Cannot execute"):
            status = re.search(r"Error code is: (-?\d+)", text)
            return self.cause_of_status(int(status[1]) if status else 1)
        for line in text.splitlines():  # From an API that was polled.
            self._note(line)
        return self._masked(self._of_driver() or text)

    def cause_of_status(self, status: int) -> str:
        """The first error says more than the shutdown after it."""
        if status in (-9, 137):
            return "spark-submit was killed, by Airflow or for lack of memory."
        cause = self._of_driver() or self._first_error or f"spark-submit exited with status {status}: {self._last_line}"
        return self._masked(f"{cause} {missing_jar(cause) or ''}".strip())

    def _note(self, line: str) -> None:
        self._last_line = line.strip() or self._last_line
        if self._first_error is None and _ERROR.search(line) and " WARN " not in line:
            self._first_error = line.strip()
        if status := _DRIVER_STATUS.search(line):
            self._driver_status = int(status[1] or status[2])
        if (reason := _DRIVER_REASON.search(line)) and not self._driver_reason.startswith("Container "):
            self._driver_reason = self._masked(reason[2] or reason[1]).strip()[:_LONGEST_REASON]

    def _of_driver(self) -> str | None:
        if not self._is_driver_remote:
            return None
        if self._driver_status == UNDELIVERED_STATUS:
            return (
                "the driver cannot write to result_dir. It needs the right to, and that storage's jar, such as "
                "hadoop-aws for s3a://. Its own log has the error."
            )
        if not self._driver_status and not re.search("kill|fail", self._driver_reason, re.IGNORECASE):
            return None
        status = f" with status {self._driver_status}" if self._driver_status else ""
        lacks_memory = re.search("OOMKilled|beyond", self._driver_reason)
        remedy = " Raise driver_memory or spark.driver.memoryOverhead." if lacks_memory else ""
        return f"the driver ended{status}: {self._driver_reason.rstrip('.') or 'see its own log'}.{remedy}"

    def _masked(self, text: str) -> str:
        return redact_text(text, self._secrets)


class _MaskingLogger:
    """For the hook, which masks nothing in the lines that it streams."""

    def __init__(self, logger: Any, secrets: set[str]) -> None:
        self._logger = logger
        self._secrets = secrets

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._logger, name)
        if name not in ("debug", "info", "warning", "error", "exception"):
            return method

        def masked(message: Any, *arguments: Any, **options: Any) -> None:
            method("%s", redact_text(str(message) % arguments if arguments else str(message), self._secrets), **options)

        return masked
