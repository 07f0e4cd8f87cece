"""Reducers rank any histograms exactly, in memory or on disk."""

from collections import Counter

import numpy as np
import pytest

from gkselect.arrow import count, groups, ranking, send_buffer
from gkselect.arrow.columns import Column, arrow_texts, to_array
from gkselect.arrow.rows import Part, Rows
from gkselect.arrow.series import series_in_reducer
from gkselect.arrow.zones import ZoneTable, series_id, zones_of
from gkselect.model.errors import NeedsSql
from gkselect.model.group_keys import GroupKey
from gkselect.model.key_types import LONG, decimal_key_type
from gkselect.model.request import Request
from gkselect.plan.scan_plan import PlannedColumn
from gkselect.selection.backend import Wanted
from gkselect.selection.fences import Fences

TARGETS = Request.parse(columns="v", quantiles=[0, "1/3", 0.5, 1]).targets
KEYS = [(GroupKey.of("g", "string"), PlannedColumn("string", None))]
SPREADS = {"close": (LONG, 50), "whole range": (LONG, 2**63 - 1), "wide": (decimal_key_type(38, 0), 10**38 - 1)}


def batch(chance, key_type, spread, is_weighted):
    names = [f"g{int(chance.random() ** 4 * 40)}".encode() for _ in range(200)]
    values = [int(spread * step // 1000) for step in chance.integers(-1000, 1001, 200).tolist()]
    weights = chance.integers(1, 10**14, 200) if is_weighted else None
    codes, found = groups.encode([Column(arrow_texts(names))])
    rows = Rows(0, found, to_array(values, key_type), Part(200, codes, weights), None, None, {}, 1.0)
    return rows, zip(names, values, weights.tolist() if is_weighted else [1] * 200)


@pytest.mark.parametrize("spills", [False, True], ids=["in memory", "on disk"])
@pytest.mark.parametrize("is_weighted", [False, True], ids=["plain", "weighted"])
@pytest.mark.parametrize("spread", SPREADS)
def test_every_wanted_rank_is_that_of_a_sort(monkeypatch, spread, is_weighted, spills):
    if spills:
        monkeypatch.setattr(send_buffer, "MOST_BYTES_HELD", 10_000)
        monkeypatch.setattr(ranking, "MOST_BYTES_HELD", 5_000)
        monkeypatch.setattr(ranking, "CELLS_PER_BLOCK", 30)
    key_type, chance = SPREADS[spread][0], np.random.default_rng(0)
    batches = [batch(chance, *SPREADS[spread], is_weighted) for _ in range(20)]
    expected = {}
    for name, value, weight in (row for _, rows in batches for row in rows):
        expected.setdefault(name.decode(), Counter())[value] += weight
    largest = int(groups.encode([Column(arrow_texts([b"g0"]))])[1].ids[0])
    fences = Fences.around(key_type, [0] * len(TARGETS), [(key_type.lowest, -SPREADS[spread][1] // 9)])

    sent = list(
        count.count_in_task((rows for rows, _ in batches), [ZoneTable(key_type, {largest: zones_of(fences)})], 3, True)
    )
    found = [
        series
        for reducer in range(3)
        for series in series_in_reducer(
            (h for to, h in sent if to == reducer),
            {series_id(largest, 0): fences},
            Wanted(TARGETS, ((),), True),
            [key_type],
            KEYS,
        )
    ]

    assert sorted(series.keys[0] for series in found) == sorted(expected)
    for series in found:
        values, weights = zip(*sorted(expected[series.keys[0]].items()))
        through = np.cumsum(weights)
        assert (series.n, series.total) == (through[-1], sum(v * w for v, w in zip(values, weights)))
        for rank in (rank for target in TARGETS for rank in target.ranks(series.n)):
            low, high = series.cell_at(rank).values if series.pivots else [series.value_at(rank)] * 2
            assert low <= values[np.searchsorted(through, rank)] <= high
            parts = (min(w, max(rank - (last - w), 0)) for w, last in zip(weights, through.tolist()))
            assert low < high or series.sums[rank] == sum(v * part for v, part in zip(values, parts))
        if series.pivots:
            assert series.below_and_equal(0) == (sum(w for v, w in zip(values, weights) if v < 0), expected["g0"][0])


def test_no_group_has_the_id_of_ungrouped_rows():
    hashes_to_zero = 2960836687051489901
    assert groups.encode([Column(np.array([hashes_to_zero]))])[1].ids.all()


def test_two_groups_with_one_hash_are_never_merged():
    same_id = [groups.Groups(np.array([7]), (arrow_texts([name]),)) for name in (b"a", b"b")]
    with pytest.raises(NeedsSql, match="same hash"):
        groups.merge(same_id)
