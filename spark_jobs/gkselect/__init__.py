"""Exact percentiles on Spark by GK Select.

The names in ``__all__`` are the public interface; submodules are internal.
Importing this package imports neither PySpark nor NumPy.
"""

from gkselect.api import exact_quantiles, verify_report
from gkselect.errors import (
    EmptyInputError,
    GKSelectError,
    InputChangedError,
    InputError,
    RequestError,
    VerificationError,
)
from gkselect.report import Report
from gkselect.version import __version__

__all__ = [
    "EmptyInputError",
    "GKSelectError",
    "InputChangedError",
    "InputError",
    "Report",
    "RequestError",
    "VerificationError",
    "__version__",
    "exact_quantiles",
    "verify_report",
]
