"""One use of a column of text, and the SQL that converts it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from decimal import Decimal

from gkselect.model.type_names import INTERVAL, MAX_DIGITS
from gkselect.model.value_types import value_type
from gkselect.plan.source_columns import SourceColumn
from gkselect.plan.sql_text import OURS, matches, sql_string
from gkselect.plan.text import durations, numbers
from gkselect.plan.text.dates import DateStyle
from gkselect.plan.text.markers import Markers
from gkselect.plan.text.numbers import NumberStyle
from gkselect.plan.text.part import text_column

_NAN = "(?i:[-+]?nan)"


@dataclass
class Field:
    """Its text is ``text_column(index)``; ``plain`` is a step on the way to ``value``."""

    index: int
    name: str
    kind: str  # As ``column_types`` names it.
    markers: Markers
    precision: int = MAX_DIGITS
    scale: int = 0
    sampled_digits: tuple[int, int] = (0, 0)  # The most before the point, and after it.
    unit: str = ""
    has_one_unit: bool = True  # False if all that matters is whether it is null.
    takes_nan: bool = True  # False if NaN could only be carried on as a null, and so is a bad value.
    styles: dict[int, NumberStyle | DateStyle] = field(default_factory=dict)  # By part.
    null_numbers: dict[int, list[Decimal]] = field(default_factory=dict)  # By part: -999 marks -999.0 too.
    unread: str | None = None  # A pattern for the spellings that an earlier release could not read.

    @property
    def text(self) -> str:
        return text_column(self.index)

    @property
    def plain(self) -> str:
        return f"{OURS}plain{self.index}"

    @property
    def value(self) -> str:
        return f"{OURS}value{self.index}"

    @property
    def is_number(self) -> bool:
        return self.kind in ("decimal", "double")

    @property
    def spark_type(self) -> str:
        named = {
            "decimal": f"decimal({self.precision},{self.scale})",
            "duration": INTERVAL,
            "text": "string",
        }
        return named.get(self.kind, self.kind)

    @property
    def is_nan(self) -> str | None:
        is_nan = f"({self.value} IS NULL AND coalesce({matches(self.text, _NAN)}, false))"
        return is_nan if self.is_number and self.takes_nan else None

    @property
    def column(self) -> SourceColumn:
        kind = value_type(self.spark_type)
        # The scale is our choice, not the data's, so results are not padded to it.
        return SourceColumn(self.value, self.spark_type, self.is_nan, kind and replace(kind, min_places=0))

    def plain_sql(self, part: int) -> str:
        style = self.styles.get(part)
        if isinstance(style, DateStyle):
            return style.fields_sql(self.text)
        text = f"IF({matches(self.text, self.unread)}, NULL, {self.text})" if self.unread else self.text
        if style is None:
            return durations.parts_sql(text) if self.kind == "duration" else self.text
        number = style.plain_sql(text)
        if self.kind == "double":
            infinity = f"translate({self.text}, {sql_string('−')}, '-')"
            return f"IF({matches(self.text, numbers.INFINITY)}, {infinity}, {number})"
        return number

    def is_null_number(self, part: int) -> str | None:
        """SQL for whether ``plain`` is a declared marker in another spelling."""
        spellings = (f"{number.normalize():f}" for number in self.null_numbers.get(part, ()))
        patterns = [text.replace(".", "[.]") + ("0*" if "." in text else "(?:[.]0*)?") for text in spellings]
        return matches(self.plain, "|".join(patterns)) if patterns else None

    def value_sql(self, part: int) -> str:
        style = self.styles.get(part)
        if isinstance(style, DateStyle):
            return style.value_sql(self.plain, self.kind)
        if self.kind == "double":  # A finite number that overflows is no infinity.
            number = f"try_cast({self.plain} AS DOUBLE)"
            return f"IF(abs({number}) = double('inf') AND NOT contains(lower({self.plain}), 'inf'), NULL, {number})"
        if self.kind == "duration":
            return durations.value_sql(self.plain)
        return numbers.decimal_sql(self.plain, self.precision, self.scale) if self.kind == "decimal" else self.plain

    @property
    def is_too_wide(self) -> str:
        return f"({self.value} IS NULL AND {self.plain} IS NOT NULL)" if self.kind == "decimal" else "false"

    @property
    def is_unreadable(self) -> str:
        if self.kind == "text":
            return "false"
        unread = f"{self.value} IS NULL AND NOT {self.markers.is_missing_sql(self.text)}"
        return f"({unread} AND NOT {self.is_nan or 'false'} AND NOT {self.is_too_wide})"

    @property
    def unit_sql(self) -> str:
        """Null where there is no number, or a bare zero, which is the same in any unit."""
        found = f"IF({self.plain} = {self.text}, '', regexp_extract({self.text}, {sql_string(numbers.UNIT)}, 0))"
        return f"IF({self.value} IS NULL OR ({self.value} = 0 AND {found} = ''), NULL, {found})"

    @property
    def has_other_unit(self) -> str:
        """A ledger may print its currency on some rows only. But 0.5 beside 50% could mean either."""
        if not (self.is_number and self.has_one_unit):
            return "false"
        allowed = {self.unit, self.unit if self.unit in numbers.HUNDREDTHS else ""}
        is_other = f"coalesce({self.unit_sql} NOT IN ({', '.join(map(sql_string, sorted(allowed)))}), false)"
        return (
            f"({self.plain} IS NOT NULL AND {self.plain} != {self.text} AND {is_other})" if "" in allowed else is_other
        )

    @property
    def is_undecodable(self) -> str:
        return f"coalesce(contains({self.text}, '\\ufffd'), false)" if self.kind == "text" else "false"
