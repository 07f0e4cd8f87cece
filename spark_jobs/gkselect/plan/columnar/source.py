"""Parquet and ORC files. Files that store the used columns alike are read together, in just those types."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile
from operator import eq, itemgetter
from typing import Optional

from gkselect.model.errors import InputError, NeedsSql, RequestError
from gkselect.model.expressions import Condition, Expression, Rewrite
from gkselect.model.files import ValueRange
from gkselect.model.names import fold_name, no_such_column, position_of, quoted_name
from gkselect.plan.columnar import clashes
from gkselect.plan.columnar.nanosecond_where import nanosecond_rewrites
from gkselect.plan.columnar.stored_columns import Footer, StoredColumn
from gkselect.plan.columnar.used_column import UsedColumn, meant_type
from gkselect.plan.columnar.widening import widest
from gkselect.plan.derived import WrittenOut, type_of, warnings_of_doubles
from gkselect.plan.file_source import FileSource
from gkselect.plan.files.globs import has_wildcard
from gkselect.plan.files.manifest import ManifestFile
from gkselect.plan.frames import Frame
from gkselect.plan.source_columns import Requested, SourceColumn
from gkselect.plan.sql_text import OURS, folder_column
from gkselect.plan.where.folder_types import FolderTypes
from gkselect.plan.where.uses import Use, exact_literals

# How one file stores each used column, and what else Spark must be told of to find them.
Form = tuple[tuple[Optional[StoredColumn], ...], tuple[StoredColumn, ...]]


class ColumnarSource(FileSource):
    def examine(self) -> None:
        manifest = self.manifest
        # As in Spark, recursiveFileLookup turns partitions off, and a folder's key hides a column of that name.
        is_flat = (self.spec.option("recursiveFileLookup") or "").lower() == "true"
        self.folder_values = {} if is_flat else dict(manifest.partition_values)
        self.folder_types = FolderTypes(self.spec, self.folder_values, is_columnar=lambda: True)
        self._refuse_declared_types()
        self._yield_fixed_keys()
        mentioned = [node.parts[0] for node in self.mentions(self.folder_values)]
        requested = [name for name in self.request.used_columns if not self.derivation.get(name)]
        requested += [node.parts[0] for one in self.derivation.columns.values() for node in one.mentions]
        used = list(dict.fromkeys([*requested, *mentioned]))
        self.keys = list({fold_name(name): name for name in used if fold_name(name) in self.folder_values})
        stored = [name for name in used if fold_name(name) not in self.folder_values]

        shown = manifest.shown
        for file in (listed.file for listed in shown if not listed.file.size):
            raise InputError(f"{file.uri} has 0 bytes, so it is a truncated {self.format} file. Write it again.")
        self._footer_reader = self.host.footers(manifest.format, stored)
        footers = self._footer_reader.read([one.file for one in shown])
        self._footers = dict(zip(shown, map(_as_first_release, footers) if self.spec.as_first_release else footers))
        self.columns = self._find_columns(stored, requested)
        self.by_form = self._sort_files()
        self.rewrite = self._rewrites({}).get
        self._derived = {one.column: self._typed(one) for one in self.derivation.columns.values()}

    @property
    def derived(self) -> list[tuple[WrittenOut, SourceColumn]]:
        """Those that are requested, each in SQL over the ``carried`` columns and each ``folder_column``."""
        return [(one, self._derived[one.column]) for one in self.derivation.among(self.request.used_columns)]

    @property
    def carried_types(self) -> dict[str, str]:
        folders = dict.fromkeys(map(folder_column, range(len(self.keys))), "string")
        return {self.carried(name): used.carried_as for name, used in self.columns.items()} | folders

    def requested_columns(self) -> Requested:
        request = self.request
        weight = self._value(request.weight) if request.weight else None
        return Requested(list(map(self._value, request.columns)), list(map(self._group, request.keys)), weight)

    def estimated_rows(self) -> int:
        return sum(self._footers[one].rows for one in self.manifest.files)

    def value_range(self, one: ManifestFile) -> ValueRange | None:
        if self.format != "parquet":
            return None
        # Ranges in different scales, or of rows that a filter thins, would mislead.
        is_comparable = len(self.request.columns) == 1 and not self.row_conditions(self.folder_values)
        is_comparable = is_comparable and not self.derivation.get(self.request.columns[0])
        stored = self.stored_name(self.request.columns[0]) if is_comparable else None
        return self._footer_reader.value_range(one.file, stored) if stored else ValueRange(self._footers[one].rows)

    def stored_columns(self) -> dict[ManifestFile, dict[str, StoredColumn | None]]:
        """For each file that has rows, how it stores each used column."""
        by_form = {form: dict(zip(self.columns, form[0])) for form in self.by_form}
        return dict(
            sorted(((one, by_form[form]) for form, files in self.by_form.items() for one in files), key=itemgetter(0))
        )

    def names_in(self, listed: ManifestFile) -> tuple[str, ...]:
        return self._footers[listed].names

    def stored_name(self, name: str) -> str | None:
        """What Parquet files call this column, if they all store it alike."""
        is_alike = self.format == "parquet" and len(self.by_form) == 1 and name in self.columns
        stored = next(iter(self.by_form))[0][list(self.columns).index(name)] if is_alike else None
        return stored.name if stored else None

    def _refuse_declared_types(self) -> None:
        if (
            self.spec.option("dateFormat", "timestampFormat")
            and not self.folder_values
            and not self.spec.as_first_release
        ):
            raise RequestError(f"In {self.format} files, dateFormat applies only to key=value folders. Leave it out.")
        for name in self.spec.column_types:
            if fold_name(name) not in self.folder_values:
                raise RequestError(
                    f"column_types applies only to text: CSV, JSON and key=value folders. {name!r} is none of those, "
                    "so cast it in a query instead."
                )

    def _yield_fixed_keys(self) -> None:
        """A key=value folder that a glob merely starts in is no partition of the files that have such a column."""
        fixed = [path.split("/") for path in self.paths if len(self.paths) == 1 and not self.spec.option("basePath")]
        names = [name for path in fixed for name in takewhile(lambda name: not has_wildcard(name), path)]
        keys = {fold_name(name.partition("=")[0]) for name in names if "=" in name} & self.folder_values.keys()
        for one in self.manifest.files[:1] if keys else ():
            (footer,) = self.host.footers(self.manifest.format, ()).read([one.file])
            for key in keys & set(map(fold_name, footer.names)):
                del self.folder_values[key]

    def _find_columns(self, names: Sequence[str], required: Collection[str]) -> dict[str, UsedColumn]:
        # The types of a file without rows matter only if no file has any.
        counted = {one: footer for one, footer in self._footers.items() if footer.rows} or self._footers
        examples = {footer.columns: one.file.uri for one, footer in reversed(counted.items())}
        columns = {}
        for name in names:
            picked = ((_pick(name, stored, uri), uri) for stored, uri in sorted(examples.items(), key=itemgetter(1)))
            forms = {form: uri for form, uri in picked if form}
            if forms:
                self._refuse_disguises(name, forms, is_requested=name in required)
                columns[name] = UsedColumn(name, forms, self._types(name, forms))
                if hiding := [uri for stored, uri in forms.items() if stored.hides_nanos]:
                    self.warnings.append(
                        f"{hiding[0]} stores {name!r} as INT96, which is read to the microsecond. Any digits beyond "
                        "that were dropped; store the column as a timestamp of nanoseconds to keep them."
                    )
                lacking = [one for one in self.manifest.files if one in counted and self._lacks(one, name, examples)]
                if lacking:
                    self.warnings.append(
                        f"{len(lacking):,} file(s) have no column {name!r}, so it is null in their rows; "
                        f"one is {lacking[0].file.uri}."
                    )
            elif name in required:
                raise self._no_such_column(name)
        return columns

    def require_columns_of_where(self) -> None:
        """Spark explains a wrong name itself."""
        for name in (node.parts[0] for node in self.mentions(self.folder_values)):
            if name not in self.columns and fold_name(name) not in self.folder_values:
                raise self._no_such_column(name)

    def _no_such_column(self, name: str) -> InputError:
        known = dict.fromkeys(other for names in {footer.names for footer in self._footers.values()} for other in names)
        return no_such_column(name, [*known, *self.folder_values], "the source")

    def _refuse_disguises(self, name: str, forms: Mapping[StoredColumn, str], *, is_requested: bool) -> None:
        tested = self.condition.only_tested_for_null() if self.condition else ()
        mentions = (node for node in self.mentions(self.folder_values) if node.parts[0] == name and node not in tested)
        in_where = [tuple(map(fold_name, node.parts[1:])) for node in mentions]
        for disguise, uri in ((disguise, uri) for stored, uri in forms.items() for disguise in stored.disguises):
            is_compared = any(all(map(eq, path, disguise.path)) for path in in_where)
            if (is_compared and disguise.counts_time) if self.spec.as_version_0_1 else (is_compared or is_requested):
                raise InputError(f"{uri} stores {'.'.join([name, *disguise.path])!r} as {disguise.problem}.")

    def _types(self, name: str, forms: Mapping[StoredColumn, str]) -> dict[StoredColumn, str]:
        types = {stored: meant_type(name, stored, uri) for stored, uri in forms.items()}
        if widest(types.values()) is not None:
            return types

        def load(stored: StoredColumn) -> Frame:
            footers = {listed: self._footers[listed] for listed in self.manifest.files}
            files = [listed for listed, footer in footers.items() if footer.rows and stored in footer.columns]
            return self.host.stored_values(self.manifest.format, files, footers[files[0]], stored)

        if not self.estimated_rows():
            return dict.fromkeys(types, "void")
        readable = {stored: kind for stored, kind in types.items() if kind != "void"}
        by_values = clashes.types_by_values(self.host.rounds, name, readable, load)
        for stored in (stored for stored, kind in by_values.items() if kind == "void"):
            self.warnings.append(
                f"Some files hold only nulls or NaN in {name!r}, which count as null: {forms[stored]}."
            )
        return {**types, **by_values}

    def _lacks(self, one: ManifestFile, name: str, examples: Collection[tuple[StoredColumn, ...]]) -> bool:
        return len(examples) > 1 and _pick(name, self._footers[one].columns, one.file.uri) is None

    def _sort_files(self) -> dict[Form, list[ManifestFile]]:
        by_columns: dict[tuple[StoredColumn, ...], list[ManifestFile]] = {}
        for one in self.manifest.files:
            if self._footers[one].rows:
                by_columns.setdefault(self._footers[one].columns, []).append(one)
        return {
            (tuple(_pick(name, stored, files[0].file.uri) for name in self.columns), stored): files
            for stored, files in by_columns.items()
        }

    def carried(self, name: str) -> str:
        """What our SQL calls a stored column."""
        return f"{OURS}c{list(self.columns).index(name)}"

    def _folder(self, name: str, use: Use | None) -> SourceColumn:
        typed = self.folder_types.typed(name, folder_column(self.keys.index(fold_name(name))), use)
        return SourceColumn(typed.sql, typed.spark_type)

    def _typed(self, one: WrittenOut) -> SourceColumn:
        stored = {node: self.columns[node.parts[0]] for node in one.mentions if node.parts[0] in self.columns}
        renamed = {node: ".".join([self.carried(node.parts[0]), *map(quoted_name, node.parts[1:])]) for node in stored}
        rewrite, frame = self._typing(one.condition, stored, renamed).get, self.host.without_rows(self.carried_types)
        spark_type = type_of(one.derived, sql := one.condition.sql(rewrite), frame)
        self.warnings += warnings_of_doubles(one.derived, one.condition, rewrite, frame)
        return SourceColumn(sql, spark_type)

    def _value(self, name: str) -> SourceColumn:
        if one := self.derivation.get(name):
            return SourceColumn(one.column, self._derived[one.column].spark_type)
        if name not in self.columns:
            return self._folder(name, Use.VALUE)
        used = self.columns[name]
        if used.spark_type == "void":
            return SourceColumn("CAST(NULL AS INT)", "int")
        return SourceColumn(self.carried(name), used.spark_type, value_type=used.nanosecond_type)

    def _group(self, name: str) -> SourceColumn:
        if self.derivation.get(name):
            return self._value(name)
        if name not in self.columns:
            return self._folder(name, None)
        used, sql = self.columns[name], self.carried(name)
        return SourceColumn(used.lossless_sql(sql, "grouping by it") if used.has_nanos else sql, used.spark_type)

    def stored_mentions(self) -> dict[Expression, UsedColumn]:
        mentions = self.mentions(self.folder_values)
        return {node: self.columns[node.parts[0]] for node in mentions if node.parts[0] in self.columns}

    @property
    def where_sql(self) -> str | None:
        """What is left of the clause, over the stored columns by their own names, and each ``folder_column``."""
        is_left = self.condition and self.row_conditions(self.folder_values)
        return self.condition.sql(self.rewrite) if self.condition and is_left else None

    def rewrite_as_carried(self) -> Rewrite:
        """As ``rewrite``, for an engine that has each stored column only under its ``carried`` name."""
        mentions = self.stored_mentions()
        for node in self.mentions(self.folder_values):
            if len(node.parts) > 1 or not (node in mentions or fold_name(node.name) in self.folder_values):
                raise NeedsSql(f"where names {node.name}, which is no plain column of the files")
        return self._rewrites({node: self.carried(used.name) for node, used in mentions.items()}).get

    def _rewrites(self, renamed: Mapping[Expression, str]) -> dict[Expression, str]:
        if not (condition := self.condition) or not self.row_conditions(self.folder_values):
            return {}
        return self._typing(condition, self.stored_mentions(), renamed) | self.decided_by_folders(self.folder_values)

    def _typing(
        self, condition: Condition, mentions: Mapping[Expression, UsedColumn], renamed: Mapping[Expression, str]
    ) -> dict[Expression, str]:
        """Rewrites that give each column the type that it is meant to have."""
        rewrites = self.folder_types.rewrites(condition, {key: folder_column(at) for at, key in enumerate(self.keys)})
        in_nanos = {node: (used, self.carried(used.name)) for node, used in mentions.items() if used.has_nanos}
        in_time = {node: "duration" for node, used in mentions.items() if used.is_time_of_day}
        rewrites |= {**renamed, **exact_literals(condition, in_time)}
        return rewrites | nanosecond_rewrites(condition, in_nanos, rewrites)


def _as_first_release(footer: Footer) -> Footer:
    plain = (column._replace(counts=None, writer_zone=None, may_have_nanos=False) for column in footer.columns)
    return footer._replace(columns=tuple(plain))


def _pick(name: str, stored: Sequence[StoredColumn], uri: str) -> StoredColumn | None:
    position = position_of(name, [column.name for column in stored], uri)
    return None if position is None else stored[position]
