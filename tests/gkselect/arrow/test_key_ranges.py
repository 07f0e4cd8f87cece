import math
import random
from decimal import Decimal

import pyarrow as pa
import pytest

from gkselect.arrow import backend, send_buffer
from tests.support.engines import locally
from tests.support.files import columnar


@pytest.mark.parametrize("quantiles", [[0.5], [0, 1], [f"p{percent}" for percent in range(1, 100)]], ids=len)
@pytest.mark.parametrize("weight", [None, "whole", "tiny"])
def test_several_reducers_give_the_very_report_that_one_gives(tmp_path, monkeypatch, quantiles, weight):
    chance, rows = random.Random(len(quantiles)), 30_000
    columns = {
        "spread": [chance.choice([None, -(2**63), 2**63 - 1, *[chance.getrandbits(40)] * 30]) for _ in range(rows)],
        "tied": [chance.choice([math.nan, -math.inf, 0.5, 2.0, 2.0]) for _ in range(rows)],
        "wide": pa.array([Decimal(chance.getrandbits(90)) for _ in range(rows)], pa.decimal128(38, 0)),
        "low": [chance.randrange(400, 500) - 2**63 for _ in range(rows)],
        "empty": pa.nulls(rows, pa.int32()),
    }
    weights = {
        "whole": [chance.randrange(4) for _ in range(rows)],
        "tiny": [chance.random() / 1e6 for _ in range(rows)],
    }
    path = columnar(tmp_path / "a.parquet", {"row_group_size": 7_000}, **columns, **weights)
    fields = {"weight": weight, "method": "inverted_cdf", "nan_policy": "omit"}
    by_one = locally(path, list(columns), quantiles, **fields)
    dealt = []
    monkeypatch.setattr(backend.ArrowBackend, "_waves_for", lambda *_: dealt.append(True) or 7 * len(columns))
    monkeypatch.setattr(send_buffer, "MOST_BYTES_HELD", 50_000)
    by_several = locally(path, list(columns), quantiles, **fields)
    assert dealt and by_several.results == by_one.results
    assert by_several.metrics["candidates"] == by_one.metrics["candidates"]
