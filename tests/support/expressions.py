"""Rows of every type, and a grammar of the expressions that Arrow evaluates."""

import math
import os
import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

SEED = os.environ.get("GKSELECT_TEST_SEED", "")
ROWS = 60
WORDS = [
    "",
    " ",
    "a",
    "ab ",
    " Ab",
    "a%b",
    "a_b",
    "a\\b",
    "a\nb",
    "Zürich",
    "O'Neil",
    "😀x",
    "abcabc",
    "Straße",
    "1.5",
    " 7",
]
NEW_YEAR = datetime(2024, 1, 1)
COLUMNS = {
    "t": (pa.int8(), lambda r: r.randint(-9, 9)),
    "i": (pa.int32(), lambda r: r.choice([0, 7, r.randint(-40, 40)])),
    "b": (pa.int64(), lambda r: r.choice([0, 3, r.randint(-(10**6), 10**6)])),
    "m": (pa.decimal128(9, 2), lambda r: Decimal(r.choice([0, 250, -250, r.randint(-(10**5), 10**5)])).scaleb(-2)),
    "n": (pa.decimal128(20, 5), lambda r: Decimal(r.randint(-(10**9), 10**9)).scaleb(-5)),
    "w": (pa.decimal128(38, 18), lambda r: Decimal(r.randint(-(10**21), 10**21)).scaleb(-18)),
    "x": (pa.float64(), lambda r: r.choice([0.0, -0.0, 2.675, -0.5, math.nan, math.inf, r.gauss(0, 50)])),
    "y": (pa.float64(), lambda r: r.choice([0.5, 2.5, 1.005, r.gauss(0, 50)])),
    "f": (pa.float32(), lambda r: r.choice([0.1, 2.5, r.gauss(0, 9)])),
    "s": (pa.string(), lambda r: r.choice(WORDS)),
    "u": (pa.string(), lambda r: r.choice(WORDS)),
    "d": (
        pa.date32(),
        lambda r: r.choice(
            [date(2024, 1, 31), date(2024, 2, 29), date(1969, 12, 29) + timedelta(r.randint(0, 22_000))]
        ),
    ),
    "e": (pa.date32(), lambda r: date(2023, 12, 25) + timedelta(r.randint(0, 400))),
    "z": (
        pa.timestamp("us", "UTC"),
        lambda r: (
            r.choice([datetime(2024, 3, 31), datetime(2024, 10, 27), NEW_YEAR])
            + timedelta(seconds=r.uniform(-9e4, 9e4))
        ),
    ),
    "l": (pa.timestamp("us"), lambda r: NEW_YEAR + timedelta(seconds=r.uniform(-2e9, 4e7))),
}
# For each kind of value, its leaves and then its forms. A capital in braces stands for a value of that kind.
GRAMMAR = {
    "I": (
        ["t", "i", "b", "3", "-2", "0", "10L"],
        [
            *(f"({{I}} {sign} {{I}})" for sign in "+-*"),
            *(
                "({I} % 7)",
                "pmod({I}, -5)",
                "mod({I}, 3)",
                "({N} div 3)",
                "abs({I})",
                "-({I})",
                "+({I})",
                "length({S})",
            ),
            *(f"{part}({{D}})" for part in ("year", "quarter", "month", "day", "dayofmonth", "dayofweek", "dayofyear")),
            *("weekday({D})", "weekofyear({D})", "hour({T})", "minute({T})", "second({T})", "year({T})"),
            *("extract(WEEK FROM {D})", "extract(dow FROM {D})", "datediff({D}, {D})", "CAST({N} AS BIGINT)"),
            *("CAST(y AS INT)", "floor(y)", "ceil(y)", "round({I}, -1)", "coalesce({I}, {I})", "nullif({I}, {I})"),
            *("CASE {I} WHEN 0 THEN 1 WHEN 3 THEN {I} END", "greatest({I}, {I})", "try_cast({S} AS INT)"),
            "(unix_timestamp(z) - unix_timestamp(greatest(l, TIMESTAMP_NTZ '1970-01-01')))",
        ],
    ),
    "N": (
        ["m", "n", "w", "1.5", "-0.25", "100.00BD", "i"],
        [
            *(f"({{N}} {sign} {{N}})" for sign in "+-*"),
            *("({N} * 2)", "({N} - {I})", "({N} / 3.0)", "try_divide(m, {N})", "({N} % 2.5)", "pmod({N}, 0.7)"),
            *("round({N}, 1)", "round({N})", "round({N}, -1)", "floor({N})", "ceiling({N})", "abs({N})", "-({N})"),
            *(
                "CAST({N} AS DECIMAL(30,1))",
                "CAST(y AS DECIMAL(12,2))",
                "IF({B}, m, n)",
                "nvl(m, {I})",
                "least(m, n, 1)",
            ),
        ],
    ),
    "X": (
        ["x", "y", "1e1", "2.5D"],
        [
            *(f"({{X}} {sign} {{X}})" for sign in "+-*"),
            *("({I} / 4)", "try_divide({I}, {I})", "({X} / 3)", "({X} + m)", "(y % 2)", "round({X}, 2)", "abs({X})"),
            *("CAST(m AS DOUBLE)", "(f * 2D)", "pmod(f * -1e-9F, 1F)", "greatest({X}, {X})", "ifnull({X}, 0)"),
        ],
    ),
    "S": (
        ["s", "u", "'a'", "''", '"ab "', r"'O\'Neil'", r"'Z\u00fcrich'"],
        [
            *(f"{name}({{S}})" for name in ("lower", "upper", "trim", "ltrim", "rtrim")),
            *("substr({S}, 2)", "substring({S}, -2, 1)", "substr({S}, 0, 2)", "substring({S} FROM 2 FOR 2)"),
            *(
                "left({S}, 2)",
                "right({S}, 2)",
                "({S} || {S})",
                "concat({S}, i)",
                "replace({S}, 'a', 'xy')",
                "replace({S}, 'b')",
            ),
            *(
                "trim(LEADING 'a' FROM {S})",
                "trim(BOTH 'ac' FROM {S})",
                "CAST({I} AS STRING)",
                "CAST({D} AS STRING)",
                "CAST(m AS STRING)",
            ),
        ],
    ),
    "D": (
        ["d", "e", "DATE '2024-03-31'"],
        [
            *(
                "date_add({D}, i)",
                "date_sub({D}, 364)",
                "add_months({D}, i)",
                "add_months('2024-01-31', t)",
                "last_day({D})",
            ),
            *(
                "({D} + 1)",
                "({D} - t)",
                "({D} + INTERVAL 1 MONTH)",
                "({D} - INTERVAL '3' DAY)",
                "to_date({T})",
                "date({T})",
            ),
            *(
                "CAST({T} AS DATE)",
                "trunc({D}, 'MM')",
                "trunc({D}, 'week')",
                "trunc({D}, 'quarter')",
                "make_date(2024, 2, 29)",
            ),
            "to_date('2024-2-3')",
        ],
    ),
    "T": (
        [
            "z",
            "l",
            "TIMESTAMP '2024-03-31 02:30:00'",
            "TIMESTAMP_NTZ '2024-01-01 00:00:00.5'",
            "TIMESTAMP '2024-01-01T00:00:00+02:00'",
        ],
        [
            *("({T} + INTERVAL 90 MINUTES)", "({T} - INTERVAL '1 2:30' DAY TO MINUTE)", "({T} - INTERVAL 1 YEAR)"),
            *("date_trunc('hour', {T})", "date_trunc('YEAR', {T})", "date_trunc('day', {D})", "CAST({D} AS TIMESTAMP)"),
        ],
    ),
    "B": (
        ["true", "i > 0", "m <= 2.5", "s = u"],
        [
            *(f"({{{kind}}} {sign} {{{kind}}})" for kind in "INXSDT" for sign in ("=", "<", ">=", "!=", "<=>")),
            *(
                "({I} < {N})",
                "({N} > {X})",
                "(f > 0.1)",
                "({D} <= {T})",
                "({D} < '2024-02-29')",
                "({T} > '2024-01-01 12:00')",
            ),
            *(
                "({I} = '7')",
                "(w > '0.3')",
                "(CAST(i AS STRING) BETWEEN 1 AND 7)",
                "(CAST(d AS STRING) >= DATE '2024-01-01')",
                "(try_cast(left(CAST(e AS STRING), 7) AS DATE) = e)",
                "(length(i) = 2)",
                "(z - TIMESTAMP '2024-10-26 00:30:00Z' > INTERVAL 24 HOURS)",
                "({I} IN (0, 3, NULL))",
                "({N} NOT IN (0, 2.5))",
                "({S} IN ('a', u))",
                "({X} IN (0, 2.5))",
            ),
            *("({D} IN ('2024-01-31', '2024-02-29'))", "({N} BETWEEN -1 AND {N})", "({D} NOT BETWEEN {D} AND {D})"),
            *(
                "({S} LIKE 'a%')",
                "({S} NOT LIKE '_b%')",
                r"({S} LIKE 'a\\%b')",
                "({S} LIKE 'a!_b' ESCAPE '!')",
                "({S} ILIKE 'z%H')",
            ),
            *(
                "({S} LIKE 'a_b')",
                "startswith({S}, 'a')",
                "endswith({S}, 'b')",
                "contains(s, coalesce(u, 'b'))",
                "isnan({X})",
            ),
            *("({B} AND {B})", "({B} OR {B})", "(NOT {B})", "({N} IS NULL)", "({S} IS NOT NULL)", "({B} IS NOT TRUE)"),
            *("(i != 0 AND b / i > 2)", "(z - l > INTERVAL 36 HOURS)", "({I} IS DISTINCT FROM {I})"),
        ],
    ),
}
FORMS = [(kind, form) for kind, (_, forms) in GRAMMAR.items() for form in forms]


def filled(form, r, depth):
    while "{" in form:
        before, _, rest = form.partition("{")
        leaves, forms = GRAMMAR[rest[0]]
        inner = filled(r.choice(forms), r, depth - 1) if depth and r.random() < 0.5 else r.choice(leaves)
        form = f"{before}{f'({inner})' if rest[0] == 'B' else inner}{rest[2:]}"
    return form


@pytest.fixture(scope="module")
def typed_rows(tmp_path_factory):
    r = random.Random(f"rows{SEED}")
    cells = {
        name: pa.array([None if r.random() < 0.1 else draw(r) for _ in range(ROWS)], kind)
        for name, (kind, draw) in COLUMNS.items()
    }
    path = tmp_path_factory.mktemp("expressions") / "a.parquet"
    pq.write_table(pa.table(cells), path)
    return cells, path
