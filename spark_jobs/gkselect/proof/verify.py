"""Proving a report: a value holds rank k exactly if below < k <= below + equal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from gkselect.engine.inputs import Input
from gkselect.engine.session import Progress, Session
from gkselect.engine.spark_errors import explained
from gkselect.errors import InputError, RequestError, VerificationError
from gkselect.flags import GROUPLESS, Flag
from gkselect.proof.claims import GroupClaim, describe, read_claims, table_rows
from gkselect.proof.counting import ROW_FLAGS, Counted, Slot, count
from gkselect.request import Request
from gkselect.sources.opening import open_source
from gkselect.sources.reader import FrameReader, ReadAgain, Reader, left_out

_SLOTS_PER_SCAN = 200
_MOST_PROBLEMS_SHOWN = 5


def verify_frame(report: Mapping[str, Any], frame: DataFrame) -> None:
    request = replace(Request.from_dict(report["request"]), source=None)
    with explained():
        session = Session(frame.sparkSession)
        prove(
            session,
            FrameReader(session, session.adopt(frame), request),
            request,
            {**report, "left_out": None},
        )


def verify_source(
    spark: SparkSession,
    report: Mapping[str, Any],
    request: Request,
    *,
    check_fingerprint: bool = True,
    progress: Progress | None = None,
) -> dict[str, Any]:
    provenance = report.get("provenance") or {}
    with explained(request.secrets()):
        session = Session(spark, progress)
        if "ansi" in provenance:
            session.configure({"spark.sql.ansi.enabled": provenance["ansi"]})
        reader = open_source(session, request, provenance.get("time_zone"))
        then, now = provenance.get("fingerprint"), reader.provenance()["fingerprint"]
        differs = bool(check_fingerprint and then and then != now)
        try:
            proof = prove(session, reader, request, report)
        except (VerificationError, InputError) as error:
            if differs:
                raise VerificationError(f"{error}\nThe input files have changed since the report.") from None
            raise
        if then and differs:
            raise VerificationError(
                f"The input files have changed since the report: their fingerprint, of their {then['covers']}, "
                "differs. Every count still holds; if the files were only copied, pass --ignore-fingerprint."
            )
        return proof


def prove(
    session: Session, reader: Reader, request: Request, report: Mapping[str, Any], table: str | None = None
) -> dict[str, Any]:
    """``table`` is where the output table is, if not yet at the location in the report."""
    scans_before = session.scans
    while True:
        source = reader.read()
        rows = report["results"]
        if rows is None:
            rows = table_rows(session, source, table or report["output"]["location"])
        try:
            claims = read_claims(rows, request, source)
        except VerificationError:
            if _reads_again(session, reader, source):  # Text may need a wider decimal to hold the claim.
                continue
            raise
        try:
            problems = list(_problems(session, reader, request, source, claims, report))
        except ReadAgain:
            continue
        if problems:
            more = len(problems) - _MOST_PROBLEMS_SHOWN
            shown = problems[:_MOST_PROBLEMS_SHOWN] + ([f"... and {more:,} more."] if more > 0 else [])
            raise VerificationError("\n".join(["The report does not hold against its source:", *shown]))
        statistics = sum(len(column.statistics) for claim in claims for column in claim.columns)
        return {"verified": True, "order_statistics": statistics, "scans": session.scans - scans_before}


def _reads_again(session: Session, reader: Reader, source: Input) -> bool:
    if reader.format not in ("csv", "json"):
        return False
    with session.round("checking how the text reads"):
        flagged = Counter({Flag(flag): rows for flag, rows in source.frame.groupBy("f0").count().collect()})
    try:
        reader.review(flagged)
    except ReadAgain:
        return True
    return False


def _problems(
    session: Session,
    reader: Reader,
    request: Request,
    source: Input,
    claims: Sequence[GroupClaim],
    report: Mapping[str, Any],
) -> Iterator[str]:
    if len({claim.keys for claim in claims}) < len(claims) or not (claims or request.group_by):
        yield "A group is missing, or is reported twice."
        return
    if report.get("row_count", len(claims) * request.rows_per_group) != len(claims) * request.rows_per_group:
        yield f"It has {len(claims) * request.rows_per_group:,} rows, but says {report['row_count']}."
    slots = [
        Slot(column, position)
        for column in range(len(request.columns))
        for position in (None, *range(max((len(c.columns[column].statistics) for c in claims), default=0)))
    ]
    for start in range(0, len(slots), _SLOTS_PER_SCAN):
        batch = slots[start : start + _SLOTS_PER_SCAN]
        unseen = set(range(len(claims)))
        flagged: Counter[Flag] = Counter()
        with session.round("verifying by counting"):
            for counted in count(session, source, claims, batch):
                of_group = Counter(dict(zip(ROW_FLAGS, counted.flagged)))
                flagged.update(of_group)
                rows = counted.rows - sum(of_group[flag] for flag in GROUPLESS)
                if counted.claim is None and rows:
                    yield f"{rows:,} row(s) of the source belong to groups that the report lacks."
                elif counted.claim is not None and rows:
                    unseen.remove(counted.claim)
                    yield from _compare(request, source, claims[counted.claim], batch, counted)
        reader.review(flagged)
        for claim in (claims[index] for index in sorted(unseen)):
            if request.group_by or any(any(column.counts) for column in claim.columns):
                yield f"{describe(request.columns[0], source.groups, claim.keys)} has no rows in the source."
        if flagged[Flag.BAD_WEIGHT]:
            yield f"{flagged[Flag.BAD_WEIGHT]:,} row(s) of the source have an invalid weight."
        for name, rows in left_out(flagged).items():
            if (report.get("left_out") or {}).get(name, rows) != rows:
                yield f"The source has {rows:,} {name}, but the report says {report['left_out'][name]}."


def _compare(
    request: Request, source: Input, claim: GroupClaim, slots: Sequence[Slot], counted: Counted
) -> Iterator[str]:
    for (column, position), totals in zip(slots, counted.totals):
        claimed, problem = claim.columns[column], None
        if position is None and tuple(totals) != claimed.counts:
            problem = f"values, nulls and NaN number {tuple(totals)}, but the report says {claimed.counts}"
        elif position is not None and position < len(claimed.statistics):
            (rank, ordinal), (below, equal) = claimed.statistics[position], totals
            if not below < rank <= below + equal:
                value = source.types[column].spell_ordinal(ordinal)
                problem = f"{value} does not hold rank {rank}, since {below} values are below it and {equal} equal it"
        if problem:
            yield f"{describe(request.columns[column], source.groups, claim.keys)}: {problem}."


def request_to_verify(report: Mapping[str, Any], paths: Sequence[str], reader_options: Mapping[str, str]) -> Request:
    """The report's own request, reading from ``paths`` if given, with masked options supplied again."""
    fields = dict(report["request"])
    recorded = (report.get("provenance") or {}).get("paths")
    if paths:
        fields |= {"source": list(paths), "table": None, "query": None}
    elif "source" not in fields:
        raise RequestError("The report was computed from a DataFrame. Name its files with --source.")
    elif recorded:
        fields["source"] = recorded
    options = fields["reader_options"] = {**(fields.get("reader_options") or {}), **reader_options}
    if masked := [key for key, value in options.items() if "***" in value]:
        raise RequestError(f"The report masks the reader option {masked[0]}. Give it again with --option.")
    if "***" in str(fields.get("source")):
        raise RequestError("The report masks a credential in its source. Give it again with --source.")
    return Request.from_dict(fields)
