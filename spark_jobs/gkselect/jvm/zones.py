"""The time zone of the JVMs that read, which ORC's and JDBC's readers apply whatever the session says."""

from __future__ import annotations

import re

from pyspark.sql import functions as F

from gkselect.jvm.private_calls import if_possible
from gkselect.jvm.session import Session
from gkselect.model.errors import RequestError


def reading_zone(session: Session) -> str:
    def of_local_spark() -> str | None:
        is_local = str(session.context.master).partition("[")[0] == "local"
        return str(session.jvm.java.time.ZoneId.systemDefault().getId()) if is_local else None

    if zone := if_possible(of_local_spark):
        return zone
    tasks = 2 * session.parallelism
    asked = session.spark.range(0, tasks, 1, tasks).selectExpr("reflect('java.time.ZoneId', 'systemDefault')")
    first, *others = sorted({row[0] for row in asked.collect()})
    if differing := [zone for zone in others if not same_rules(session, first, zone)]:
        raise RequestError(
            f"The executors run in different time zones, {first} and {differing[0]}, so they would read timestamps "
            "differently. Add -Duser.timezone=UTC to spark.executor.extraJavaOptions."
        )
    return str(first)


def same_rules(session: Session, first: str, second: str) -> bool:
    if first == second:
        return True

    def by_java() -> bool:
        zone = session.jvm.java.util.TimeZone.getTimeZone
        return bool(zone(first).hasSameRules(zone(second)))

    if (are_same := if_possible(by_java)) is not None:
        return are_same
    asked = (F.reflect(F.lit("java.util.TimeZone"), F.lit("getTimeZone"), F.lit(name)) for name in (first, second))
    # Only of zones whose clocks never changed does this text tell all.
    described = session.spark.range(0, 1, 1, 1).select(*asked).collect()[0]
    offsets = [re.search(r"offset=(-?\d+),.*transitions=0,", text) for text in described]
    return all(offsets) and len({found[1] for found in offsets if found}) == 1
