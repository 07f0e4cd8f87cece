import math
import random
from decimal import Decimal

import pyarrow as pa
import pytest

from gkselect import VerificationError
from gkselect.model.key_types import LONG
from gkselect.proof.claims import ColumnClaim, GroupClaim
from gkselect.proof.places import SearchTrees
from tests.support.engines import locally, verify_on
from tests.support.files import columnar


def moved(report, index, exact):
    """The report with one figure changed, and all that follows from it."""
    fields = report.to_dict()
    row = fields["results"][index]
    row["order_statistics"][0]["exact"] = row["exact"] = row["value"] = exact
    return fields


@pytest.mark.parametrize(("cuts", "levels"), [(0, 0), (2, 1), (15, 1), (16, 2), (396, 3), (8_000, 4)])
def test_the_comparisons_for_a_row_grow_with_the_logarithm_of_the_claims(cuts, levels):
    trees = SearchTrees([GroupClaim((), (ColumnClaim((), 0, (), (), list(range(cuts))),))], [LONG])
    widths = [len(level.types) for level in trees.levels()]
    assert len(widths) == levels and all(width <= 16 for width in widths)


def test_two_thousand_quantiles_take_one_scan_and_each_is_checked(either_engine, tmp_path):
    values = random.Random(1).sample(range(0, 24_000, 3), 8_000)
    path = columnar(tmp_path / "a.parquet", v=values, g=["small"] * 5 + ["large"] * 7_995)
    quantiles = [f"{step}/2000" for step in range(1, 2_001)]
    report = locally(path, "v", quantiles, group_by="g", method="inverted_cdf", max_rows=4_000, verify=False)
    assert verify_on(either_engine, report).verification["scans"] == 1
    for index, step in ((0, -1), (777, 3), (1_999, 1)):
        with pytest.raises(VerificationError, match="does not hold rank"):
            verify_on(either_engine, moved(report, index, str(int(report.results[index]["exact"]) + step)))


def test_fifty_columns_of_several_types_take_one_scan_and_each_is_checked(either_engine, tmp_path):
    chance, kinds = random.Random(2), [pa.int32(), pa.float64(), pa.decimal128(9, 2), pa.decimal128(30, 4)]
    columns = {
        f"c{at}": pa.array([None] * at + chance.sample(range(0, 900, 2), 200 - at), pa.int16()) for at in range(50)
    }
    columns = {name: values.cast(kinds[at % 4]) for at, (name, values) in enumerate(columns.items())}
    path = columnar(tmp_path / "a.parquet", **columns, g=[None, 1] * 100)
    quantiles = [f"p{percent}" for percent in range(5, 100, 5)]
    report = locally(path, list(columns), quantiles, group_by="g", method="lower", max_rows=2_000, verify=False)
    assert verify_on(either_engine, report).verification["scans"] == 1
    for index in (19 * 3 + 7, 19 * 98 + 18):
        row = report.results[index]
        with pytest.raises(VerificationError, match=f"'{row['column']}'.* does not hold rank"):
            verify_on(either_engine, moved(report, index, str(Decimal(row["exact"]) + 1)))


def test_values_at_the_ends_of_their_type_and_beside_each_other(either_engine, tmp_path):
    most = 10**38 - 1
    columns = {
        "long": [-(2**63), 1 - 2**63, 0, 1, 2**63 - 2, 2**63 - 1],
        "double": [-math.inf, -5e-324, -0.0, 5e-324, 1.7976931348623157e308, math.inf],
        "float": pa.array([-1e-45, 0, 1e-45, 0.1, 3.4e38, math.inf], pa.float32()),
        "wide": pa.array(map(Decimal, [-most, 1 - most, 0, 1, most - 1, most]), pa.decimal128(38, 0)),
    }
    path = columnar(tmp_path / "a.parquet", **columns)
    report = locally(path, list(columns), [f"{rank}/6" for rank in range(1, 7)], method="inverted_cdf", verify=False)
    assert verify_on(either_engine, report).verification["order_statistics"] == 24
    for index, neighbour in ((4, 5), (8, 9), (11, 10), (23, 22)):
        with pytest.raises(VerificationError, match="does not hold rank"):
            verify_on(either_engine, moved(report, index, report.results[neighbour]["exact"]))
