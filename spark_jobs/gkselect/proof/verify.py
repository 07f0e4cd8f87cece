"""Proving a report: a value holds rank k exactly if below < k <= below + equal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from gkselect.model.errors import VerificationError
from gkselect.model.means import statistic_label
from gkselect.model.report_fields import ReportFields, ResultRow, Verification
from gkselect.model.request import Request
from gkselect.model.row_flags import GROUPLESS, Flag, Flagged, left_out
from gkselect.model.value_types import ValueType
from gkselect.model.weights import MOST_PLACES, WeightUnit
from gkselect.proof import means
from gkselect.proof.accounting import account_for_rows
from gkselect.proof.claims import ColumnClaim, GroupClaim, describe, read_claims
from gkselect.proof.counter import Counter, Shape
from gkselect.proof.places import SearchTrees
from gkselect.proof.tallies import SeriesCounts, counts_by_claim
from gkselect.reports.rows import all_rows

_MOST_PROBLEMS_SHOWN = 5


def prove(counter: Counter, request: Request, report: ReportFields, table: str | None = None) -> Verification:
    """``table`` is where the output table is, if not yet at the location in the report."""
    scans_before = counter.rounds.scans

    def check(shape: Shape) -> tuple[list[GroupClaim], int, Flagged]:
        claims = _claims(counter, request, shape, report, table)
        return claims, *_count_and_compare(counter, request, shape, claims, report)

    claims, seen, flagged = counter.reading(_weight_unit(request, report), report.get("bytes_as_text") or (), check)
    stored = counter.rows_in_files()
    account = None if stored is None else account_for_rows(stored, seen, flagged)
    columns = [column for claim in claims for column in claim.columns]
    verification: Verification = {
        "verified": True,
        "order_statistics": sum(
            len({*column.statistics, *(edge for mean in column.means for edge in mean.edges if edge)})
            for column in columns
        ),
        "scans": counter.rounds.scans - scans_before,
        "rows": account,
    }
    if request.means:
        verification["means"] = sum(len(column.means) for column in columns)
    return verification


def _weight_unit(request: Request, report: ReportFields) -> WeightUnit | None:
    """Too few places show as invalid weights, and too many change no answer."""
    places = report.get("weight_places")
    if places is None:
        return None
    if not (request.weight and request.takes_fractional_weights and places in range(1, MOST_PLACES + 1)):
        _refuse([f"Its request cannot have weights of {places!r} decimal places."])
    return WeightUnit(int(places))


def _claims(
    counter: Counter, request: Request, shape: Shape, report: ReportFields, table: str | None
) -> list[GroupClaim]:
    rows: Iterable[ResultRow] = all_rows(report)
    if report["results"] is None:
        assert report["output"] is not None
        rows = counter.output_rows(table or report["output"]["location"], report.get("weight_places", 0))
    try:
        return read_claims(rows, request, shape)
    except VerificationError:
        counter.review()  # Text may need a wider decimal to hold the claim.
        raise


def _count_and_compare(
    counter: Counter,
    request: Request,
    shape: Shape,
    claims: Sequence[GroupClaim],
    report: ReportFields,
) -> tuple[int, Flagged]:
    """Raise unless every claim holds. Returns how many rows were seen, and how many of them had each flag."""
    if len({claim.keys for claim in claims}) < len(claims) or not (claims or request.group_by):
        _refuse(["A group is missing, or is reported twice."])
    problems = []
    if report.get("row_count", len(claims) * request.rows_per_group) != len(claims) * request.rows_per_group:
        problems.append(f"It has {len(claims) * request.rows_per_group:,} rows, but says {report['row_count']}.")
    trees = SearchTrees(claims, [kind.key_type for kind in shape.types])
    unseen, seen, flagged = set(range(len(claims))), 0, Flagged()
    with counter.rounds.next("verifying by counting"):
        for index, columns in counts_by_claim(trees, counter.count(trees, with_sums=bool(request.means))):
            own = columns[0].flagged  # Every column sees the same rows.
            seen += columns[0].rows
            flagged.update(own)
            rows = columns[0].rows - sum(own[flag] for flag in GROUPLESS)
            if rows and index == len(claims):
                problems.append(f"{rows:,} row(s) of the source belong to groups that the report lacks.")
            elif rows:
                unseen.remove(index)
                problems += _compare(request, shape, claims[index], columns)
    counter.review(flagged)
    for claim in (claims[index] for index in sorted(unseen)):
        if request.group_by or any(any(column.counts) for column in claim.columns):
            problems.append(f"{describe(request.columns[0], shape.groups, claim.keys)} has no rows in the source.")
    _refuse([*problems, *_miscounted(counter, report, flagged)])
    return seen, flagged


def _miscounted(counter: Counter, report: ReportFields, flagged: Flagged) -> Iterator[str]:
    if flagged[Flag.BAD_WEIGHT]:
        yield f"{flagged[Flag.BAD_WEIGHT]:,} row(s) of the source have an invalid weight."
    for name, rows in left_out(flagged).items():
        if (report.get("left_out") or {}).get(name, rows) != rows:
            yield f"The source has {rows:,} {name}, but the report says {report['left_out'][name]}."
    if "replaced" in report and (replaced := counter.count_replaced()) != report["replaced"]:
        yield f"The cells replaced number {replaced}, but the report says {report['replaced']}."


def _refuse(problems: Sequence[str]) -> None:
    if problems:
        more = len(problems) - _MOST_PROBLEMS_SHOWN
        shown = [*problems[:_MOST_PROBLEMS_SHOWN], *([f"... and {more:,} more."] if more > 0 else [])]
        raise VerificationError("\n".join(["The report does not hold against its source:", *shown]))


def _compare(request: Request, shape: Shape, claim: GroupClaim, columns: Sequence[SeriesCounts]) -> Iterator[str]:
    for name, kind, claimed, counts in zip(request.columns, shape.types, claim.columns, columns):
        for problem in _problems(claimed, counts, kind, shape.weight_unit):
            yield f"{describe(name, shape.groups, claim.keys)}: {problem}."


def _problems(claimed: ColumnClaim, counts: SeriesCounts, kind: ValueType, unit: WeightUnit | None) -> Iterator[str]:
    in_units = f" (weights are in units of 1e-{unit.places})" if unit else ""
    if (found := counts.counts(of_rows=bool(unit))) != claimed.counts:
        yield f"values, nulls and NaN number {found}, but the report says {claimed.counts}{in_units}"
    for rank, ordinal in claimed.statistics:
        below, equal = counts.below_and_equal(ordinal)
        if not below < rank <= below + equal:
            value = kind.spell_ordinal(ordinal)
            yield f"{value} does not hold rank {rank}, since {below} values are below it and {equal} equal it{in_units}"
    for mean in claimed.means:
        for problem in means.problems(mean, kind, claimed.n, counts):
            yield f"for the {statistic_label(mean.mean)}, {problem}"
