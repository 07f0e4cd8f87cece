"""A source of plain CSV, described for tasks that read it themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Callable

from gkselect.model.errors import NeedsSql
from gkselect.model.expressions import Expression
from gkselect.model.key_types import decimal_key_type
from gkselect.model.names import fold_name
from gkselect.model.value_types import ValueType
from gkselect.plan.columns import Columns, planned_column
from gkselect.plan.files.manifest import ManifestFile
from gkselect.plan.files.storage import COMPRESSED
from gkselect.plan.scan_plan import Cell, Constant, CsvRules, Place, PlannedFile, Scan, ScanPlan
from gkselect.plan.source_columns import Requested, SourceColumn
from gkselect.plan.text.csv_part import CsvPart
from gkselect.plan.text.csv_records import PADDING
from gkselect.plan.text.dates import DateStyle
from gkselect.plan.text.fields import Field
from gkselect.plan.text.markers import Markers
from gkselect.plan.text.numbers import NumberStyle, is_number
from gkselect.plan.text.source import TextSource
from gkselect.plan.text.table import folder_text
from gkselect.plan.text.totals import LABELS
from gkselect.plan.where.translate import Translator
from gkselect.plan.where.uses import column_uses

_DIGITS_OF_A_WORD = 18
_SPARE_DIGITS = 3


def plan_csv(source: TextSource) -> ScanPlan:
    request, parts, row_filter = source.request, source.csv_parts, source.table.filter
    if source.spec.replacements:
        raise NeedsSql("cells are to be replaced")
    if source.table.numbers_as_text():
        raise NeedsSql("the request compares text that may hold numbers")
    requested = source.requested_columns()
    requested.types(request)  # For its refusals. The types are narrowed below.
    rules = [_rules(part, source) for part in parts]
    part_of = {one: number for number, part in enumerate(parts) for one in part.files}
    columns = Columns(source.host.evaluator, list(part_of), source.folder_types)
    # One scale for all, so that any two can be compared.
    in_where = row_filter.fields if row_filter else []

    def column_of(field: Field, kind: ValueType | None) -> int:
        places = [_place(field, number, part) for number, part in enumerate(parts)]

        def place_in(one: ManifestFile) -> Place:
            if (cell := places[part_of[one]]) is not None:
                return cell
            text = one.value_of(field.name)
            return Constant(None if text in field.markers.declared else text)

        if None in places:
            columns.require_keys([field.name])
        return columns.add(field.index, planned_column(field.spark_type, kind), place_in)

    def named(fields: Sequence[Field]) -> dict[str, Callable[[], int]]:
        of_folders = {
            folder_text(at): partial(columns.folder_text, key) for at, key in enumerate(source.table.folder_keys)
        }
        return {**{field.value: partial(column_of, field, _narrowed(field, fields)) for field in fields}, **of_folders}

    by_value = {field.value: field for field in source.table.fields}
    derived = {one.written.column: one for one in source.table.derived}

    def planned(column: SourceColumn) -> tuple[int, SourceColumn]:
        if one := derived.get(column.sql):
            return columns.derive(one.written, replace(column, sql=one.sql), named(one.fields)), column
        kind = _narrowed(by_value[column.sql], [by_value[column.sql]])
        return column_of(by_value[column.sql], kind), replace(column, value_type=kind)

    values, groups = list(map(planned, requested.values)), list(map(planned, requested.groups))
    weight = planned(requested.weight)[0] if requested.weight else None
    where = None
    if source.condition and row_filter:
        uses = column_uses(source.condition)

        def mentioned(node: Expression) -> int:
            if fold_name(node.name) in source.folder_keys:
                return columns.folder(node.name, uses[node])
            return column_of(row_filter.field_of[node], _narrowed(row_filter.field_of[node], in_where))

        by_folders = partial(columns.folder_test, source.condition, source.folder_keys)
        translator = Translator(
            source.condition, columns.evaluator, columns.columns, mentioned, by_folders, is_text=True
        )
        where = translator.where(source.row_conditions(source.folder_keys), row_filter.rewrite, named(in_where))
    files = [PlannedFile(one.file, places, rules[part_of[one]]) for one, places in zip(part_of, columns.places())]
    positions = (tuple(position for position, _ in own) for own in (values, groups))
    scan = Scan(tuple(columns.columns), next(positions), next(positions), weight, where, is_by_rows=True)
    narrowed = Requested([column for _, column in values], [column for _, column in groups], None)
    return ScanPlan(scan._replace(calculated=tuple(columns.calculated.values())), files, *narrowed.types(request))


def _rules(part: CsvPart, source: TextSource) -> CsvRules:
    dialect, markers = part.layout.dialect, Markers(source.spec)
    untidy = {
        "is compressed": any(COMPRESSED.search(one.file.name) for one in part.files),
        f"is in {part.encoding}": part.encoding != "UTF-8",
        "has rows above or below its table": part.numbers_rows,
        "has line breaks inside quotes": part.reads_across_lines,
        "has subtotals": bool(part.subtotals),
        "has comments": bool(dialect.comment),
        "has an unusual delimiter or quote": len(dialect.delimiter) > 1
        or dialect.delimiter == " "
        or not f"{dialect.delimiter}{dialect.quote}{dialect.escape}".isascii(),
    }
    for what in (what for what, applies in untidy.items() if applies):
        raise NeedsSql(f"a CSV file {what}")
    return CsvRules(
        dialect.delimiter,
        dialect.quote,
        dialect.escape,
        len(part.layout.header),
        part.layout.header_is_first,
        part.must_end_empty,
        _heading(part),
        tuple(part.label_runs),
        LABELS,
        tuple(markers.missing),
        tuple(markers.declared),
        PADDING,
    )


def _heading(part: CsvPart) -> tuple[int, str] | None:
    """The first name that is no number. That is most often of a cell which is read anyway, for its labels."""
    telling = [(at, name) for at, name in enumerate(part.layout.written_header) if name and not is_number(name)]
    return telling[0] if telling and part.layout.header_is_first else None


def _place(field: Field, number: int, part: CsvPart) -> Cell | None:
    """None for text from the folders' names."""
    style = field.styles.get(number)
    if part.is_from_folders(field.name):
        if field.kind != "text":
            raise NeedsSql(f"{field.name} comes from the folders' names")
        return None
    if field.unit or field.kind == "duration" or (isinstance(style, DateStyle) and (style.pattern or style.zone)):
        raise NeedsSql(f"{field.name} holds more than plain numbers and ISO dates")
    point = style.point if isinstance(style, NumberStyle) else "."
    is_ambiguous = isinstance(style, NumberStyle) and point in style.ambiguous_marks
    return Cell(part.position(field.name), "" if is_ambiguous else point)


def _narrowed(field: Field, together: Sequence[Field]) -> ValueType | None:
    """If the numbers sampled fit one word with room to spare, count in that. A later one that does not hands over."""
    kind = field.column.value_type
    if kind is None or field.kind != "decimal":
        return kind
    whole, places = map(max, zip(*(one.sampled_digits for one in together if one.kind == "decimal")))
    spare = _DIGITS_OF_A_WORD - whole - places
    scale = min(places + (spare - _SPARE_DIGITS) // 2, field.scale)
    if spare < _SPARE_DIGITS or _DIGITS_OF_A_WORD - scale > field.precision - field.scale:
        return kind
    return replace(kind, key_type=decimal_key_type(_DIGITS_OF_A_WORD, scale))
