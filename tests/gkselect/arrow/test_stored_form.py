import duckdb
import pyarrow as pa
import pytest

from gkselect.arrow.stored_form import footer_of, plain_footer
from tests.support.engines import locally
from tests.support.spark import exacts


@pytest.mark.parametrize("writer", ["spark", "duckdb"])
def test_a_decimal_that_is_stored_as_an_integer_is_read_as_one_only_at_the_wanted_scale(request, tmp_path, writer):
    rows = "SELECT CAST(-1.5 AS DECIMAL(12,2)) v, CAST(2.5 AS DECIMAL(5,1)) u, CAST(3.5 AS DECIMAL(30,2)) wide"
    if writer == "spark":
        request.getfixturevalue("spark").sql(rows).write.mode("append").parquet(str(tmp_path))
    else:
        duckdb.execute(f"COPY ({rows}) TO '{tmp_path}/a.parquet'")
    with pa.OSFile(str(max(tmp_path.glob("*.parquet")))) as stream:
        footer, unscaled = plain_footer(footer_of(stream), {"v": 2, "u": 2, "wide": 2})
    assert unscaled == {"v"} and footer.schema.to_arrow_schema().types[:2] == [pa.int64(), pa.decimal128(5, 1)]
    assert exacts(locally(tmp_path, ["v", "u", "wide"])) == ["-1.50", "2.5", "3.50"]
