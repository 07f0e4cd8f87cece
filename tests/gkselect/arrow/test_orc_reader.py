import random
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.orc
import pytest

from gkselect.arrow.pieces import divide
from gkselect.arrow.rows import FileReader
from gkselect.model.files import DataFile
from gkselect.plan.columns import planned_column
from gkselect.plan.scan_plan import Leaf, PlannedFile, Scan
from tests.support.backends import figures
from tests.support.files import columnar
from tests.support.spark import exacts, run

ROWS = 300_000


def read(path, cores, share):
    file = PlannedFile(DataFile(f"file:{path}", path.stat().st_size, 0), (Leaf("v"),), is_orc=True)
    scan, reader = Scan((planned_column("bigint"),), (0,), (), None, None), FileReader(lambda _: pa.OSFile(str(path)))
    pieces = [piece for task in divide([file], cores) for piece in task]
    return len(pieces), [
        v for piece in pieces for batch in reader(piece, scan, [0], share) for v in batch.columns[0].values
    ]


@pytest.mark.parametrize("compression", ["uncompressed", "zlib", "snappy", "lz4", "zstd"])
def test_every_stripe_is_read_by_just_one_task(tmp_path, compression):
    chance = random.Random(0)
    values = [chance.getrandbits(62) for _ in range(ROWS)]
    path = columnar(tmp_path / "a.orc", {"compression": compression, "stripe_size": 2**19}, v=values)
    assert pyarrow.orc.ORCFile(path).nstripes > 3
    assert read(path, 2, 1.0) == (2, values)


def test_a_sample_reads_the_head_of_a_stripe_only_if_it_is_in_no_order(tmp_path):
    values = list(range(ROWS))
    assert len(read(columnar(tmp_path / "a.orc", v=values), 1, 0.1)[1]) == ROWS
    random.Random(0).shuffle(values)
    assert read(columnar(tmp_path / "a.orc", v=values), 1, 0.1)[1] == values[: ROWS // 10]


def test_every_type_gives_the_figures_of_sql(spark, tmp_path):
    columns = {
        "tiny": pa.array([-128, None, 127], pa.int8()),
        "float": pa.array([0.1, -0.0, float("inf")], pa.float32()),
        "money": pa.array([Decimal("-1.10"), Decimal(5), None], pa.decimal128(9, 2)),
        "wide": pa.array([Decimal("1e-10"), Decimal("-1e27"), Decimal(0)], pa.decimal128(38, 10)),
        "day": [date(1600, 1, 1), None, date(9999, 12, 31)],
    }
    columnar(tmp_path / "k=1" / "a.orc", **columns, s=["é ", None, ""], b=[True, None, False], x=[b"\xff", b"", None])
    columnar(tmp_path / "k=2" / "a.orc", tiny=[2**40], money=pa.array([Decimal("0.001")]))
    asked = (tmp_path, list(columns), [0, 1])
    for fields in ({"group_by": ["s", "b", "x", "k"]}, {"where": "length(s) = 2 OR k = 2"}):
        assert figures(run(spark, *asked, backend="arrow", **fields)) == figures(
            run(spark, *asked, backend="sql", **fields)
        )


@pytest.mark.parametrize(("value", "exact"), [(datetime(2024, 1, 1), "2024-01-01T00:00:00Z"), (date(1000, 1, 1), None)])
def test_times_and_old_dates_are_left_to_spark(spark, tmp_path, value, exact):
    report = run(spark, columnar(tmp_path / "a.orc", v=[value]))
    assert report.metrics["backend"] == "sql" and exact in (None, *exacts(report))
