"""Round 1 of ``fenced``: from a seeded sample to a pivot and two fences for every target."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gkselect.model.key_types import KeyType
from gkselect.model.progress import Progress
from gkselect.model.request import Request
from gkselect.selection import margins
from gkselect.selection.backend import Backend, Sample, SampleSketch
from gkselect.selection.fences import Fences, Interval
from gkselect.selection.file_sample import FileSample, choose_files
from gkselect.selection.ladder import Bracket, Ladder

# One task ranks the candidates of a series. More than this are counted first, and narrowed again.
MAX_CANDIDATES = 15_000_000
_DISAGREEMENT = 3.0  # Standard deviations.
_LARGEST_WEIGHTED_SAMPLE = 4_000_000


class FirstFences(NamedTuple):
    fences: dict[int, Fences]  # By series id.
    epsilon: float
    sample_size: int
    expected_cells: float  # About how many the counting scan will have to rank.


def draw_first_fences(backend: Backend, request: Request, say: Progress) -> FirstFences:
    quantiles = [float(target.quantile) for target in request.targets]
    # A group may sit wholly in files that are not sampled, and a large weight anywhere.
    if not request.group_by and not request.weight:
        chosen = choose_files(backend.statistics, quantiles, backend.parallelism, margins.mixed_seed(request.seed, 0))
        if chosen and (first := _from_files(backend, request, chosen, say)):
            return first
    return _from_all_rows(backend, request, quantiles)


def within_cap(bands: Sequence[Interval], candidates: float) -> list[Interval]:
    """The bands, or only their ends if they would hold too many candidates."""
    if candidates <= MAX_CANDIDATES:
        return list(bands)
    return [(end, end) for band in bands for end in band]


def _from_all_rows(backend: Backend, request: Request, quantiles: Sequence[float]) -> FirstFences:
    known_rows = None if request.weight else backend.statistics.rows
    rows, weight = backend.measure()[:2] if known_rows is None else (known_rows, known_rows)
    size, sample = _plan_sample(request, quantiles, rows, max(weight, 1))

    def deviations(own_size: float) -> float:
        # Groups share the chance of a miss as they share the sample.
        share = min(own_size / size, 1) if request.group_by else 1
        return margins.deviations(_miss_chance(request) * share)

    ladder = Ladder.build(quantiles, _reaches(request, sample), sample.epsilon, [deviations], size)
    fences, sampled, outside = {}, 0, 0.0
    for sketch in backend.sketch_sample(sample, ladder):
        brackets, key_type = ladder.brackets(sketch.rungs[0]), backend.key_types[sketch.column]
        own = _fences(key_type, sketch.pivots, brackets, min(sketch.size / sample.rate, rows))
        fences[sketch.series_id] = own.parted_at(backend.wanted.cuts[sketch.column])
        sampled += sketch.size
        outside += sketch.size * max(1 - sum(bracket.share for bracket in brackets), 0)
    cells = rows * (len(request.columns) - outside / max(sample.rate * weight, 1))
    return FirstFences(fences, sample.epsilon, sampled, cells)


def _from_files(backend: Backend, request: Request, chosen: FileSample, say: Progress) -> FirstFences | None:
    size, sample = _plan_sample(request, chosen.quantiles, chosen.stands_for, chosen.rows)
    # The fences enclose those of every set, so they miss only if all sets err the same way.
    for_fences = margins.deviations(_miss_chance(request) ** (1 / len(chosen.sets)))
    for_agreement = max(for_fences, _DISAGREEMENT)
    rules = [lambda _: for_fences, lambda _: for_agreement]
    ladder = Ladder.build(chosen.quantiles, _reaches(request, sample), sample.epsilon, rules, size)
    sketches = backend.sketch_files(chosen.sets, sample, ladder)
    if sketches is None:
        return None
    by_series: dict[int, list[SampleSketch]] = defaultdict(list)
    for sketch in sorted(sketches, key=lambda sketch: (sketch.size, sketch.pivots), reverse=True):
        by_series[sketch.series_id].append(sketch)
    is_complete = len(sketches) == len(chosen.sets) * len(request.columns)
    if not is_complete or not all(_agree([ladder.brackets(s.rungs[1]) for s in sets]) for sets in by_series.values()):
        say("those files cannot stand for the rest")
        return None
    fences, cells = {}, 0.0
    for series_id, of_sets in by_series.items():
        brackets = [_enclosing(of_target) for of_target in zip(*(ladder.brackets(s.rungs[0]) for s in of_sets))]
        rows = sum(sketch.size for sketch in of_sets) / sample.rate * chosen.stands_for / chosen.rows
        own = _fences(backend.key_types[of_sets[0].column], of_sets[0].pivots, brackets, rows)
        fences[series_id] = own.parted_at(backend.wanted.cuts[of_sets[0].column])
        cells += rows * min(sum(bracket.share for bracket in brackets), 1)
    return FirstFences(fences, sample.epsilon, sum(sketch.size for sketch in sketches), cells)


def _reaches(request: Request, sample: Sample) -> list[float]:
    """A fence by either end takes in a few sampled values. It must take in those of a target's offset too."""
    return [1 + math.sqrt(abs(target.offset) * sample.rate) for target in request.targets]


def _miss_chance(request: Request) -> float:
    """Of one fence."""
    return margins.MISS_CHANCE / (2 * len(request.columns) * len(request.targets))


def _plan_sample(request: Request, quantiles: Sequence[float], rows: float, drawn_from: float) -> tuple[int, Sample]:
    """The size of a sample that is to stand for ``rows``, and how to draw it."""
    size = margins.sample_size(rows, quantiles, bool(request.group_by))
    if request.weight:
        size = min(size, _LARGEST_WEIGHTED_SAMPLE)
    epsilon = request.epsilon or margins.epsilon_for(size, bool(request.group_by))
    return size, Sample(min(size / drawn_from, 1.0), margins.mixed_seed(request.seed, 0), epsilon)


def _fences(key_type: KeyType, pivots: Sequence[float], brackets: Sequence[Bracket], rows: float) -> Fences:
    bands = [bracket.band(key_type, (key_type.lowest, key_type.highest)) for bracket in brackets]
    candidates = sum(bracket.candidates(band, rows) for bracket, band in zip(brackets, bands))
    likeliest = [key_type.around(pivot)[1] for pivot in pivots]
    return Fences.around(key_type, likeliest, within_cap(bands, min(candidates, rows)))


def _ends(bracket: Bracket) -> tuple[float, float]:
    return (
        -math.inf if bracket.low is None else bracket.low,
        math.inf if bracket.high is None else bracket.high,
    )


def _agree(of_sets: Sequence[Sequence[Bracket]]) -> bool:
    """True if, for every target, the brackets of all sets overlap."""
    for brackets in zip(*of_sets):
        lows, highs = zip(*map(_ends, brackets))
        if max(lows) > min(highs):
            return False
    return True


def _enclosing(brackets: Sequence[Bracket]) -> Bracket:
    low = min(brackets, key=lambda bracket: _ends(bracket)[0]).low
    high = max(brackets, key=lambda bracket: _ends(bracket)[1]).high
    return Bracket(low, high, 1.3 * max(bracket.share for bracket in brackets))
