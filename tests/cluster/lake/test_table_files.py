"""Iceberg, Delta and Hive tables are read by Arrow just as Spark reads them, or are left to Spark."""

from uuid import uuid4

import pytest

from gkselect import exact_quantiles
from tests.cluster import tables
from tests.support.backends import figures, read_as_spark_reads
from tests.support.files import columnar
from tests.support.spark import exacts, run

ROWS = (
    "SELECT CAST(id * 37 % 101 / 4 AS DECIMAL(9,2)) AS v, CAST(id + 500 AS DECIMAL(9,2)) AS other, "
    "CAST(id % 3 AS INT) AS g, timestamp_seconds(1704067200 + id * 3600) AS at, IF(id % 2 = 0, 'a/b %', NULL) AS s "
    "FROM range(0, 60, 1, 1)"
)
KINDS = {
    "iceberg": tables.CREATE["iceberg"],
    "delta": tables.CREATE["delta"],
    "delta by name": "USING delta TBLPROPERTIES ('delta.columnMapping.mode' = 'name')",
    "delta by id": "USING delta TBLPROPERTIES ('delta.columnMapping.mode' = 'id')",
}


class Table:
    def __init__(self, spark, using, partitions="g"):
        self.spark, self.name = spark, f"{'lake.db' if 'iceberg' in using else 'default'}.t{uuid4().hex[:8]}"
        self.sql(f"CREATE TABLE {{}} {using} PARTITIONED BY ({partitions}) AS {ROWS}")

    def sql(self, *statements):
        for statement in statements:
            self.spark.sql(statement.format(self.name))
            self.spark.sql(f"REFRESH TABLE {self.name}")

    def is_read(self, backend, why="", column="v", where="true"):
        rows = f"SELECT {column} FROM {self.name} WHERE {where}"
        return read_as_spark_reads(self.spark, backend, rows, why, table=self.name, columns=column, where=where)

    @property
    def in_java(self):
        return self.spark._jvm.org.apache.iceberg.spark.Spark3Util.loadIcebergTable(
            self.spark._jsparkSession, self.name
        )


@pytest.mark.parametrize("kind", ["iceberg", "delta"])
def test_a_table_is_on_arrow_until_it_has_deletes_beside_its_files(spark, kind):
    table = Table(spark, KINDS[kind], "g, s")
    fields = {"table": table.name, "group_by": ["g", "s"], "where": "g > 0 AND hour(at) < 12 AND v >= 2.5"}
    assert figures(run(spark, backend="arrow", verify=True, **fields)) == figures(run(spark, backend="sql", **fields))
    table.sql("DELETE FROM {} WHERE other = 501")
    table.is_read("sql", "delet")
    table.is_read("arrow", where="g = 0")
    table.sql("INSERT OVERWRITE {0} SELECT * FROM {0} WHERE v > 3")
    table.is_read("arrow")
    first = "0" if kind == "delta" else spark.sql(f"SELECT snapshot_id FROM {table.name}.history").first()[0]
    query = f"SELECT v FROM {table.name} VERSION AS OF {first}"
    assert read_as_spark_reads(spark, "arrow", query, query=query).results[0]["count"] == 60


def test_icebergs_equality_deletes(spark):
    table = Table(spark, KINDS["iceberg"])
    table.sql("ALTER TABLE {} DROP PARTITION FIELD g")
    iceberg, stored = spark._jvm.org.apache.iceberg, table.in_java
    schema, ids = stored.schema().select(["g"]), spark.sparkContext._gateway.new_array(spark._jvm.int, 1)
    ids[0] = schema.findField("g").fieldId()
    file = iceberg.encryption.EncryptedFiles.plainAsEncryptedOutput(
        stored.io().newOutputFile(f"{stored.location()}/eq.parquet")
    )
    if spark.version < "4":
        factory = iceberg.data.GenericAppenderFactory(stored.schema(), stored.spec(), ids, schema, None)
        writer = factory.newEqDeleteWriter(file, iceberg.FileFormat.PARQUET, None)
    else:
        factory = iceberg.data.GenericFileWriterFactory.Builder(stored).equalityFieldIds(ids)
        writer = factory.equalityDeleteRowSchema(schema).build().newEqualityDeleteWriter(file, stored.spec(), None)
    row = iceberg.data.GenericRecord.create(schema)
    row.setField("g", 1)
    writer.write(row)
    writer.close()
    stored.newRowDelta().addDeletes(writer.toDeleteFile()).commit()
    table.sql("REFRESH TABLE {}")
    assert table.is_read("sql", "delete files").results[0]["count"] == 40


def test_icebergs_deletion_vectors_and_defaults(spark):
    table, iceberg = Table(spark, KINDS["iceberg"].replace("'2'", "'3'")), spark._jvm.org.apache.iceberg
    default = iceberg.expressions.Expressions.lit(7)
    table.in_java.updateSchema().addColumn("added", iceberg.types.Types.IntegerType.get(), default).commit()
    table.sql("REFRESH TABLE {}", f"INSERT INTO {{}} SELECT *, 1 FROM ({ROWS}) LIMIT 1")
    assert exacts(table.is_read("sql", "the table decides", "added"))[-1] == "7"
    table.is_read("arrow")
    table.sql("DELETE FROM {} WHERE other = 501")
    table.is_read("sql", "delete files")


@pytest.mark.parametrize("kind", ["iceberg", "delta by name", "delta by id"])
def test_renamed_dropped_and_added_columns(spark, kind):
    table, more = Table(spark, KINDS[kind]), "INSERT INTO {} (v, g, other, at, s) VALUES (9999, 1, NULL, NULL, NULL)"
    renames = (("v", "spare"), ("other", "v"), ("spare", "other"), ("g", "h"), ("h", "g"))
    table.sql(*(f"ALTER TABLE {{}} RENAME COLUMN {old} TO {new}" for old, new in renames), more)
    assert exacts(table.is_read("arrow", where="other < 20 AND g = 1"))[0] >= "500"
    table.sql("ALTER TABLE {} DROP COLUMN v", "ALTER TABLE {} ADD COLUMN v INT", more)
    assert table.is_read("arrow").results[0]["count"] == 1


def test_icebergs_changed_partitioning_and_widened_types(spark):
    table = Table(spark, KINDS["iceberg"], "days(at)")
    for change in ("ADD PARTITION FIELD v", "DROP PARTITION FIELD days(at)", "ADD PARTITION FIELD bucket(2, s)"):
        table.sql(f"ALTER TABLE {{}} {change}", f"INSERT INTO {{}} {ROWS} LIMIT 5")
    table.sql("ALTER TABLE {} ALTER COLUMN g TYPE BIGINT", "ALTER TABLE {} ALTER COLUMN other TYPE DECIMAL(30,2)")
    table.sql(f"INSERT INTO {{}} {ROWS} LIMIT 1")
    table.is_read("arrow", where="at >= TIMESTAMP '2024-01-02 00:00:00Z' OR s = 'a/b %'")
    table.is_read("arrow", column="other", where="g = 1")


def test_files_that_iceberg_took_in_have_no_ids(spark, tmp_path):
    name = f"lake.db.t{uuid4().hex[:8]}"
    columnar(tmp_path / "g=1" / "a.parquet", v=[1, 2, 3])
    spark.sql(f"CREATE TABLE {name} (v BIGINT, g INT) USING iceberg PARTITIONED BY (g)")
    spark.sql(f"CALL lake.system.add_files('{name}', '`parquet`.`{tmp_path}`')")
    read_as_spark_reads(spark, "sql", f"SELECT v FROM {name}", "lacks the ids", table=name)


def test_what_a_format_adds_to_a_files_columns_is_left_to_spark(spark):
    iceberg, delta = Table(spark, KINDS["iceberg"]), Table(spark, KINDS["delta"])
    for frame in (
        spark.table(iceberg.name).selectExpr("_pos AS v"),
        spark.table(f"{iceberg.name}.files").selectExpr("record_count AS v"),
        spark.table(delta.name).selectExpr("_metadata.file_size AS v"),
    ):
        assert exact_quantiles(frame, "v", 1, verify=True).metrics["backend"] == "sql"


@pytest.mark.parametrize("stored_as", ["PARQUET", "ORC"])
def test_a_hive_partition_that_is_kept_elsewhere(spark, tmp_path, stored_as):
    name = f"t{uuid4().hex[:8]}"
    spark.sql(f"CREATE TABLE {name} (v BIGINT) PARTITIONED BY (day DATE) STORED AS {stored_as}")
    spark.sql(f"INSERT INTO {name} PARTITION (day = '2024-01-01') VALUES (1), (2)")
    columnar(tmp_path / f"a.{stored_as.lower()}", v=[30, 40])
    spark.sql(f"ALTER TABLE {name} ADD PARTITION (day = '2024-01-02') LOCATION '{tmp_path}'")
    assert exacts(read_as_spark_reads(spark, "arrow", f"SELECT v FROM {name}", table=name))[-1] == "40"
    where = "day > '2024-01-01'"
    read_as_spark_reads(spark, "arrow", f"SELECT v FROM {name} WHERE {where}", table=name, where=where)
