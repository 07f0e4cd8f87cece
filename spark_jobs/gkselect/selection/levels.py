"""A request as one selection for each of its *levels*: its groups, each of its totals, and its thresholds' bases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from typing import Callable, NamedTuple

from gkselect.model.errors import input_changed
from gkselect.model.figures.base import Column
from gkselect.model.request import Request
from gkselect.selection.backend import Backend, Opened, Wanted
from gkselect.selection.outcome import Review, Selection
from gkselect.selection.results import ResultBuilder
from gkselect.selection.series import Series
from gkselect.selection.totals import ScanTotals, SeriesOnDriver

Select = Callable[[Backend, Request, Review], Selection]


class Level(NamedTuple):
    selection: Selection
    columns: tuple[Column, ...]
    read: ScanTotals  # Of the source's rows. With aggregate, those of the selection are of cells.


class Levels(NamedTuple):
    reported: list[Level]  # That of the groups first.
    bases: Level | None

    @property
    def everything(self) -> list[Level]:
        return [*self.reported, *filter(None, [self.bases])]


def select_levels(opened: Opened, request: Request, select: Select, review: Review, cleanup: ExitStack) -> Levels:
    def level(own: Request, bases: Sequence[Mapping[Fraction, str | None]]) -> Level:
        backend, types, reviewed = opened.backend.grouped_by(request.key_positions(own)), opened.types, []

        def reviewing(totals: ScanTotals) -> None:
            review(totals)
            reviewed.append(totals)

        if own.aggregate:
            backend, types = backend.aggregated(own, reviewing, cleanup)
        columns = tuple(map(Column, own.columns, types, bases))
        cuts = (sorted({cut for figure in own.figures for cut in figure.cuts(column)}) for column in columns)
        selection = select(
            backend.seeking(Wanted(own.targets, tuple(map(tuple, cuts)), bool(own.means))), own, reviewing
        )
        cleanup.callback(selection.series.release)
        if not own.group_by and not selection.series.totals.series:  # No rows, and nulls are wanted.
            empty = SeriesOnDriver([Series(column, column, ()) for column in range(len(columns))], ())
            selection = selection._replace(series=empty)
        return Level(selection, columns, reviewed[0 if own.aggregate else -1])

    of_bases, bases, exacts = request.of_bases, None, [dict[Fraction, "str | None"]() for _ in request.columns]
    if (
        (of_bases or request.totals)
        and not request.aggregate
        and (request.weight or not opened.backend.statistics.rows)
    ):
        opened.backend.measure()  # Once, for every level.
    if of_bases:
        bases = level(of_bases, exacts)
        rows = iter(ResultBuilder(of_bases, bases.columns, ()).report_rows(bases.selection.series.collect()))
        exacts = [{quantile: next(rows)["exact"] for quantile in of_bases.quantiles} for _ in request.columns]
    levels = Levels([level(request.at_level(group_by), exacts) for group_by in request.levels], bases)
    if len({(one.read.values, one.read.nulls) for one in levels.everything}) > 1:
        raise input_changed()
    return levels
