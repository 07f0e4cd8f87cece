"""Proving a report. Each of its levels is made anew from the source's rows, and held to a plain count."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple, cast

from gkselect.model.errors import VerificationError
from gkselect.model.figures.base import Column
from gkselect.model.report_fields import ReportFields, ResultRow, Verification
from gkselect.model.request import Request
from gkselect.model.result_cells import columns_for
from gkselect.model.row_flags import Flag, left_out
from gkselect.model.weights import MOST_PLACES, WeightUnit
from gkselect.proof.accounting import account_for_rows
from gkselect.proof.claims import GroupClaim, not_requested, read_claims
from gkselect.proof.comparing import Compared, compare
from gkselect.proof.counter import Counter, Rows
from gkselect.reports.rows import SECTIONS, all_rows, section_of

_MOST_PROBLEMS_SHOWN = 5


class _Level(NamedTuple):
    claims: list[GroupClaim]
    found: Compared


def prove(counter: Counter, request: Request, report: ReportFields, table: str | None = None) -> Verification:
    """``table`` is where the output table is, if not yet at the location in the report."""
    scans_before = counter.rounds.scans

    def check(rows: Rows) -> tuple[Compared, list[GroupClaim]]:
        return _Proof(counter, request, report, rows).of_every_level(_reported_rows(counter, report, table))

    read, claims = counter.reading(_weight_unit(request, report), report.get("bytes_as_text") or (), check)
    stored = counter.rows_in_files()
    account = None if stored is None else account_for_rows(stored, read.rows, read.flagged)
    columns = [column for claim in claims for column in claim.columns]
    verification: Verification = {
        "verified": True,
        "order_statistics": sum(len(column.statistics) for column in columns),
        "scans": counter.rounds.scans - scans_before,
        "rows": account,
    }
    sections = [one.figure.section for column in columns if column.n for one in column.counted]
    if request.means:
        verification["means"] = sections.count("means")
    if request.thresholds:
        verification["thresholds"] = sections.count("thresholds")
    return verification


def _weight_unit(request: Request, report: ReportFields) -> WeightUnit | None:
    """Too few places show as invalid weights, and too many change no answer."""
    places = report.get("weight_places")
    if places is None:
        return None
    if not (request.weight and request.takes_fractional_weights and places in range(1, MOST_PLACES + 1)):
        _refuse([f"Its request cannot have weights of {places!r} decimal places."])
    return WeightUnit(int(places))


def _reported_rows(counter: Counter, report: ReportFields, table: str | None) -> Iterable[ResultRow]:
    if report["results"] is not None:
        rows, keys = all_rows(report), len(report["request"].get("group_by") or ())
        for section in SECTIONS:
            for row in (row for row in cast("Any", report).get(section, ()) if section_of(row, keys) != section):
                raise not_requested(row)
        return rows
    assert report["output"] is not None
    columns = columns_for(report["request"], report.get("weight_places", 0))
    return counter.output_rows(table or report["output"]["location"], columns)


class _Proof:
    def __init__(self, counter: Counter, request: Request, report: ReportFields, rows: Rows) -> None:
        self._counter, self._request, self._report, self._rows = counter, request, report, rows
        self._bases: list[Mapping[Fraction, str | None]] = [{} for _ in request.columns]

    def of_every_level(self, reported: Iterable[ResultRow]) -> tuple[Compared, list[GroupClaim]]:
        """Raises unless every claim holds. Returns the count of the source's own rows, and the claims."""
        request, report, levels = self._request, self._report, []
        read = self._counted(self._rows.grouped_by(()), [], (), with_sums=False) if request.aggregate else None
        bases, by_level = self._proved_bases(), groupby(reported, lambda row: len(row["group"]))
        pending = next(by_level, None)
        for group_by in request.levels:
            own = pending[1] if pending and pending[0] == len(group_by) else None
            levels.append(self._level(request.at_level(group_by), own or ()))
            pending = pending if own is None else next(by_level, None)
        if pending:
            raise not_requested(next(pending[1]))

        claims, problems = [claim for level in levels for claim in level.claims], []
        if report.get("row_count", rows := len(claims) * request.rows_per_group) != rows:
            problems.append(f"It has {rows:,} rows, but says {report['row_count']}.")
        counts = left_out((read or levels[0].found).flagged)
        if read:
            counts |= {"missing_values": read.missing, "short_cells": levels[0].found.missing}
        problems += [problem for level in levels for problem in level.found.problems]
        _refuse([*problems, *self._miscounted(read or levels[0].found, counts)])
        return read or levels[0].found, [*claims, *bases]

    def _proved_bases(self) -> list[GroupClaim]:
        reported = self._report.get("threshold_bases") or []
        if (request := self._request.of_bases) is None:
            _refuse(["It has threshold_bases that no threshold names."] * bool(reported))
            return []
        level, rows = self._level(request, reported), iter(reported)
        _refuse(level.found.problems)
        self._bases = [{quantile: next(rows)["exact"] for quantile in request.quantiles} for _ in request.columns]
        return level.claims

    def _level(self, request: Request, reported: Iterable[ResultRow]) -> _Level:
        with ExitStack() as cleanup:
            rows = self._rows.grouped_by(self._request.key_positions(request))
            rows = rows.aggregated(request, cleanup) if request.aggregate else rows
            columns = list(map(Column, request.columns, rows.shape.types, self._bases))
            try:
                claims = read_claims(reported, request, rows.shape, columns)
            except VerificationError:
                self._counter.review()  # Text may need a wider decimal to hold the claim.
                raise
            if len({claim.keys for claim in claims}) < len(claims) or not (claims or request.group_by):
                _refuse(["A group is missing, or is reported twice."])
            return _Level(claims, self._counted(rows, claims, columns, with_sums=bool(request.means)))

    def _counted(
        self, rows: Rows, claims: Sequence[GroupClaim], columns: Sequence[Column], *, with_sums: bool
    ) -> Compared:
        with self._counter.rounds.next("verifying by counting"):
            found = compare(rows, claims, columns, with_sums=with_sums)
        self._counter.review(found.flagged)
        return found

    def _miscounted(self, read: Compared, counts: Mapping[str, int]) -> Iterator[str]:
        report = self._report
        if read.flagged[Flag.BAD_WEIGHT]:
            yield f"{read.flagged[Flag.BAD_WEIGHT]:,} row(s) of the source have an invalid weight."
        for name, count in counts.items():
            if (report.get("left_out") or {}).get(name, count) != count:
                yield f"The source has {count:,} {name}, but the report says {report['left_out'][name]}."
        if "replaced" in report and (replaced := self._counter.count_replaced()) != report["replaced"]:
            yield f"The cells replaced number {replaced}, but the report says {report['replaced']}."


def _refuse(problems: Sequence[str]) -> None:
    if problems:
        more = len(problems) - _MOST_PROBLEMS_SHOWN
        shown = [*problems[:_MOST_PROBLEMS_SHOWN], *([f"... and {more:,} more."] if more > 0 else [])]
        raise VerificationError("\n".join(["The report does not hold against its source:", *shown]))
