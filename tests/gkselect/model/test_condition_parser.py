"""Our reading of a clause, against that of Spark's own parser."""

import random
import re

import pytest

from gkselect import RequestError
from gkselect.model.condition_parser import parse
from gkselect.model.expressions import LITERAL

CLAUSES = r"""a not between 1.5 and 1e3 and b
a like 'x' escape '!' or a not ilike 'y' or a regexp r'\d'
a like any ('x', 'y') and b not like all (c, 'y')
a is not true and b is unknown and c is not distinct from d
cast(a as decimal(3,1)) = try_cast(b as map<int, array<int>>)
a::array<array<int>> = b::decimal(3, 1) and c::int < 5 and d::interval day to second > e
case a when 1 then b else c end = 1 and case when d then e end
case = 1 and end > date and interval - 1 < `not` and x = 'a' 'b'
a < timestamp '2024-01-01 00:00' + interval '1:2' hour to minute - interval 1 day -2 hours + interval '1 year'
a.b.`c ``d` = e[f + 1].g
extract(year from d) = position('a' in b) + position(c, e)
substring(a from b for 2) = trim(both 'x' from c) || trim(leading from d) || trim(e) || overlay(f placing g from 1)
a in (select 1) and exists (select (b) from t) and c > (with u as (select 1) select * from u) and d in (values (1))
(table = 1) and (values > 2) and a in (from, b) and c in ((select 1), d) and e in ((select 1) union (select 2))
a < (select current_date) and b in (table t) and trim(leading || 'a') = trim(both from c) and (with not in (1))
(a, b) in ((1, 2)) and struct(c as x, d y) is null
timestampadd(day, 1, d) > datediff(day, a, b) + datediff(day, c) + date_add(e, 1)
2024_total > 1d and 1e = 1e1 and z < .5
a /* ) /* ( */ ' */ = '--' -- b
mask(a, upperChar => b) = "it's" """.splitlines()
LITERALS = "1 -2147483648 2147483648 -9223372036854775809 1L 1s 1Y 1D 1.5f 1BD 1e2BD 1e-3bd 0.010 0.0 12. null x'00'"
OPERATORS = "* / % div + - || & ^ | = == != <> <=> < <= > >= !< !>"


@pytest.fixture(scope="module")
def sparks(spark):
    if spark.version < "4":
        pytest.skip("the clauses are in the grammar of Spark 4")
    return spark._jsparkSession.sessionState().sqlParser().parseExpression


def random_value(r, depth):
    if not depth:
        return r.choice(["a", "b", "1", "-2", "- 3.5", "'x'", "f(a)"])
    value, other = random_value(r, depth - 1), random_value(r, r.randrange(depth))
    binary = f"{value} {r.choice(OPERATORS.split())} {other}"
    return r.choice([binary] * 5 + [f"{r.choice('-+~')} {value}", f"({random_clause(r, depth - 1)})", f"{value}::int"])


def random_clause(r, depth):
    def value():
        return random_value(r, r.randrange(depth + 1))

    if depth and r.random() < 0.5:
        left, right = random_clause(r, depth - 1), random_clause(r, depth - 1)
        return r.choice([f"{left} and {right}", f"{left} or {right}", f"not {left}"])
    ends = ["", "is not null", f"between {value()} and {value()}", f"not in ({value()})", f"like {value()}"]
    return f"{value()} {r.choice(ends)}"


def in_brackets(condition):
    """The text with brackets around every node, but for the links of a chain, whose grouping means nothing."""
    links = {child for node in condition.root.walk() for child in node.children if child.kind == node.kind}
    marks = [""] * (len(condition.text) + 1)
    for node in set(condition.root.walk()):
        if node.is_written and node.kind != "listquery" and not (node in links and node.kind in ("and", "or")):
            marks[node.start] += "("
            marks[node.end] = ")" + marks[node.end]
    return "".join(mark + letter for mark, letter in zip(marks, f"{condition.text} "))


def shape(parsed):
    text = re.sub(r"#\d+", "", parsed.toString())
    return re.sub("[()]", "", text) if re.search(" AND .* AND | OR .* OR ", text) else text


def test_brackets_around_each_node_change_nothing_for_spark(sparks):
    r = random.Random(0)
    for clause in [*CLAUSES, *(random_clause(r, 3) for _ in range(300))]:
        assert shape(sparks(in_brackets(parse(clause)))) == shape(sparks(clause)), clause


def test_not_and_or_bind_in_that_order():
    root = parse("a or not b and c or d and e").root
    assert [node.kind for node in root.walk() if node.children] == ["or", "or", "and", "not", "and"]


def test_the_columns_are_those_that_spark_finds(sparks):
    for clause in CLAUSES:
        theirs = {".".join(name.split("\0")) for name in names_in(sparks(clause))}
        assert {node.name for node in parse(clause).root.columns()} == theirs, clause


def names_in(node):
    if node.nodeName() == "UnresolvedAttribute":
        return [node.nameParts().mkString("\0")]
    return [name for index in range(node.children().size()) for name in names_in(node.children().apply(index))]


def test_each_literal_has_the_type_that_spark_gives_it(sparks):
    for text in LITERALS.split():
        root = parse(text).root
        assert (root.kind, root.name) == (LITERAL, sparks(text).dataType().simpleString()), text


def test_the_arguments_of_a_lambda_are_no_columns():
    root = parse("aggregate(a, 0, (x, Y) -> x + y.z + b) > x and exists(c, c -> c > current_date)").root
    assert [node.name for node in root.columns()] == ["a", "b", "x", "c"]


def test_double_quotes_hold_a_name_only_if_spark_is_set_so():
    assert [node.name for node in parse('"a ""b" = 1', quotes_names=True).root.columns()] == ['a "b']
    assert parse('"a" = 1').root.columns() == []


def test_a_long_chain_is_no_deep_tree_and_the_unknown_is_refused():
    assert len(parse(" or ".join(f"a = {n}" for n in range(3000))).root.columns()) == 3000
    assert len(parse("(" * 200 + "a = 0" + " or a = 1)" * 200).root.columns()) == 201
    with pytest.raises(RequestError, match="not understood at over.*in a query"):
        parse("sum(a) over () > 1")
