"""Holding the claims of one level to a count: a value holds rank k exactly if below < k <= below + equal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from gkselect.model.errors import InputError
from gkselect.model.figures.base import Column
from gkselect.model.row_flags import GROUPLESS, Flagged
from gkselect.model.weights import WeightUnit
from gkselect.proof.claims import ColumnClaim, GroupClaim, describe, differs
from gkselect.proof.counter import Rows
from gkselect.proof.places import SearchTrees
from gkselect.proof.tallies import SeriesCounts, counts_by_claim


@dataclass
class Compared:
    problems: list[str] = field(default_factory=list)
    rows: int = 0
    flagged: Flagged = field(default_factory=Flagged)
    missing: int = 0  # The nulls and NaN of all columns.


def compare(rows: Rows, claims: Sequence[GroupClaim], columns: Sequence[Column], *, with_sums: bool) -> Compared:
    """One scan."""
    found, groups, unseen = Compared(), rows.shape.groups, set(range(len(claims)))
    trees = SearchTrees(claims, [kind.key_type for kind in rows.shape.types])
    for index, counted in counts_by_claim(trees, rows.count(trees, with_sums=with_sums)):
        own = counted[0].flagged  # Every column sees the same rows.
        found.rows += counted[0].rows
        found.flagged.update(own)
        found.missing += sum(sum(counts.counts(of_rows=False)[1:]) for counts in counted)
        size = counted[0].rows - sum(own[flag] for flag in GROUPLESS)
        if size and index == len(claims):
            found.problems.append(f"{size:,} row(s) of the source belong to groups that the report lacks.")
        elif size:
            unseen.remove(index)
            for column, claimed, counts in zip(columns, claims[index].columns, counted):
                for problem in _problems(claimed, counts, column, rows.shape.weight_unit):
                    found.problems.append(f"{describe(column.name, groups, claims[index].keys)}: {problem}.")
    for claim in (claims[index] for index in sorted(unseen)):
        for column, claimed in zip(columns, claim.columns):
            if groups or any(_problems(claimed, SeriesCounts((), 0, claimed), column, rows.shape.weight_unit)):
                found.problems.append(f"{describe(column.name, groups, claim.keys)} has no rows in the source.")
                break
    return found


def _problems(claimed: ColumnClaim, counts: SeriesCounts, column: Column, unit: WeightUnit | None) -> list[str]:
    in_units, problems = f" (weights are in units of 1e-{unit.places})" if unit else "", []
    if (found := counts.counts(of_rows=bool(unit))) != claimed.counts:
        problems.append(f"values, nulls and NaN number {found}, but the report says {claimed.counts}{in_units}")
    for rank, ordinal in claimed.statistics:
        below, equal = counts.below_and_equal(ordinal)
        if not below < rank <= below + equal:
            problems.append(
                f"{column.kind.spell_ordinal(ordinal)} does not hold rank {rank}, since {below} values are below it "
                f"and {equal} equal it{in_units}"
            )
    return problems or [f"{problem}{in_units}" for problem in _miscounted(claimed, counts, column)]


def _miscounted(claimed: ColumnClaim, counts: SeriesCounts, column: Column) -> Iterator[str]:
    for figure, exact, split in claimed.counted:
        try:
            number = figure.number(counts, column)
        except InputError as error:
            yield str(error)
            continue
        if differs(exact, number, column.kind):
            given = None if number is None else column.kind.spell(number)
            yield f"for the {figure.label}, the source gives {given}, but the report has {exact}"
        elif (found := figure.split(counts, column)) != split:
            yield f"for the {figure.label}, below, equal and above number {found}, but the report says {split}"
