"""A JDBC source: its timestamps without a zone are UTC whatever the JVM's zone, and its decimals are not rounded."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql.types import DecimalType, StructField, TimestampNTZType, TimestampType

from gkselect.model import arguments, reader_options
from gkselect.model.errors import InputError
from gkselect.model.names import find_column
from gkselect.model.value_types import value_type
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.relations import JdbcTable, columns_fetched, jdbc_tables
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.frame_reader import FrameReader
from gkselect.spark.sources.wall_clock import WallClock

_OPTION = "preferTimestampNTZ"
# Databases whose decimals can have more places than Spark gives them, and how each quotes a name.
_QUOTES = {"jdbc:postgresql:": '"', "jdbc:oracle:": '"', "jdbc:mysql:": "`", "jdbc:mariadb:": "`"}
_OF_THE_TABLE = ("dbtable", "query", "customschema", "partitioncolumn", "lowerbound", "upperbound", "numpartitions")


def load_jdbc(session: Session, options: Mapping[str, str]) -> DataFrame:
    others = {key: value for key, value in options.items() if key.lower() != _OPTION.lower()}
    given = [value for key, value in options.items() if key not in others]
    wants_ntz = bool(given) and arguments.switch(_OPTION, given[0])

    def load(as_ntz: bool) -> DataFrame:
        return session.spark.read.format("jdbc").options(**others).option(_OPTION, as_ntz).load()

    frame, clock = load(wants_ntz), WallClock(session)
    has_times = any(isinstance(field.dataType, (TimestampType, TimestampNTZType)) for field in frame.schema.fields)
    if not has_times or not clock.differs_from("UTC"):
        return frame
    # Only the second schema tells which columns have no zone, but most dialects misread its rows.
    instants, zoneless = (load(False), frame) if wants_ntz else (frame, load(True))
    kind = value_type("timestamp_ntz" if wants_ntz else "timestamp")
    assert kind is not None
    columns = [
        kind.from_key.format(clock.micros_sql(f"unix_micros(c{index})", "UTC", field.name))
        if isinstance(field.dataType, TimestampType) and isinstance(other.dataType, TimestampNTZType)
        else f"c{index}"
        for index, (field, other) in enumerate(zip(instants.schema.fields, zoneless.schema.fields))
    ]
    return instants.toDF(*(f"c{index}" for index in range(len(columns)))).selectExpr(*columns).toDF(*instants.columns)


def refuse_rounded_decimals(reader: FrameReader) -> None:
    """Spark reads a NUMERIC that has no scale, or over 38 digits, at a scale of its own choice, and rounds to it."""
    source = reader.request.source
    assert source is not None
    sql = " ".join(
        [source.where or "", source.query or "", *(one.sql for one in reader.request.with_columns)]
    ).casefold()

    def refuse(tables: Sequence[JdbcTable], fetched: Collection[str]) -> None:
        for table in tables:
            used = [field for field in table.schema.fields if field.name in fetched or field.name.casefold() in sql]
            _refuse_rounded(reader.session, table.options, used)

    def by_the_plan() -> None:
        if tables := jdbc_tables(reader.session, reader.frame):
            refuse(tables, columns_fetched(reader.read().frame))

    def by_the_request() -> None:
        if str(source.format).lower() == "jdbc":
            request, schema = reader.request, reader.frame.schema
            names = request.used_columns
            fetched = [schema.names[find_column(name, schema.names)] for name in names]
            refuse([JdbcTable(reader_options.for_spark(source.reader_options), schema)], fetched)
        elif columns := reader.plan_text.doubtful_jdbc_decimals():
            raise InputError(
                f"Spark may round {columns[0]!r} as it reads it by JDBC, and this session does not show the connection "
                "by which to check that. Read it with format='jdbc' instead."
            )

    or_else(by_the_plan, by_the_request)


def _refuse_rounded(session: Session, options: Mapping[str, str], fields: Sequence[StructField]) -> None:
    given = {key.lower(): value for key, value in options.items()}
    quote = next((quote for start, quote in _QUOTES.items() if given.get("url", "").startswith(start)), None)
    connection = {key: value for key, value in options.items() if key.lower() not in _OF_THE_TABLE}
    for field in fields:
        if not (quote and isinstance(field.dataType, DecimalType)):
            continue
        if field.dataType.precision < 38 and "customschema" not in given:
            continue
        column, scale = f"{quote}{field.name.replace(quote, 2 * quote)}{quote}", field.dataType.scale
        table = given.get("dbtable") or f"({given['query']}) source_rows"
        count = f"(SELECT COUNT(*) AS n FROM {table} WHERE {column} <> ROUND({column}, {scale})) rounded"
        counted = session.spark.read.format("jdbc").options(**connection, dbtable=count).load()
        if rounded := int(counted.collect()[0][0]):
            raise InputError(
                f"{rounded:,} value(s) of {field.name!r} have more than {scale} decimal places, to which Spark would "
                "round them. Read it with format='jdbc' and the option customSchema, "
                "as in 'amount DECIMAL(38, 30)', or round it yourself in the option query."
            )
