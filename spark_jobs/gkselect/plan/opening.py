"""From a request for files to its source: list them, leave out what where excludes, and type the columns."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Callable

from gkselect.model import reader_options
from gkselect.model.expressions import Condition
from gkselect.model.files import Entry
from gkselect.model.names import fold_name
from gkselect.model.request import Request
from gkselect.model.source_spec import SourceSpec
from gkselect.plan.columnar.source import ColumnarSource
from gkselect.plan.derived import Derivation
from gkselect.plan.files import formats
from gkselect.plan.files.listing import first_file, list_files
from gkselect.plan.files.manifest import Manifest
from gkselect.plan.host import Host
from gkselect.plan.sql_text import sql_string
from gkselect.plan.text.source import TextSource
from gkselect.plan.where import wide_literals
from gkselect.plan.where.pruning import Pruner


def with_mended_where(source: SourceSpec, parse: Callable[[str], Condition]) -> SourceSpec:
    if not (source.where and wide_literals.may_have_wide_literals(source.where)):
        return source
    condition = parse(source.where)
    if not source.as_version_0_1:
        wide_literals.refuse_unmendable(condition)
    return replace(source, where=wide_literals.mended(condition))


def open_files(host: Host, request: Request) -> ColumnarSource | TextSource:
    derivation = Derivation(request, host.parse)
    request = derivation.as_stored
    spec = request.source
    assert spec is not None
    condition = host.parse(spec.where) if spec.where else None
    manifest = host.readable(list_source(host, request, condition), request)
    if not spec.as_first_release:
        reader_options.require_known(spec.reader_options, manifest.format)
    if manifest.format in formats.COLUMNAR:
        if (spec.option("recursiveFileLookup") or "").lower() == "true" and manifest.partition_values:
            manifest = host.readable(list_source(host, request, None), request)
        columnar = ColumnarSource(host, derivation, manifest, condition)
        columnar.examine()
        return columnar
    text = TextSource(host, derivation, manifest, condition)
    text.examine()
    mentioned = {fold_name(node.name) for node in condition.root.columns()} if condition else set()
    if shadowed := text.shadowed_keys & mentioned:
        # The clause means the files' own column, which need not agree with their folders.
        unpruned = list_source(host, request, condition, shadowed)
        if unpruned.files != manifest.as_listed.files:
            text = TextSource(host, derivation, host.readable(unpruned, request), condition)
            text.examine()
    return text


def list_source(host: Host, request: Request, condition: Condition | None, shadowed: Collection[str] = ()) -> Manifest:
    spec = request.source
    assert spec is not None
    guessed: list[str | None] = [formats.NAMED[spec.format.lower()]] if spec.format else []

    def is_columnar(entry: Entry) -> bool:
        if not guessed:
            example = first_file(host.storage, entry, lambda found: bool(formats.format_by_name(found.file.name)))
            guessed.append(formats.format_by_name(example.file.name) if example else "parquet")
        return guessed[0] in formats.COLUMNAR

    def clock(text: str) -> int:
        # Spark takes a zone only after the seconds.
        moment = re.sub(r"([T ]\d+:\d+)(?![:\d])", r"\1:00", text) if ":" in text else f"{text} 00:00:00"
        zone = None if re.search(r":.*(Z|[-+]\d\d:\d\d)$", text) else spec.option("timeZone")
        (found,) = host.evaluator.values([f"CAST({sql_string(f'{moment} {zone}' if zone else moment)} AS TIMESTAMP)"])
        return Fraction(str(found.value)) // 1000

    keep = Pruner(host.evaluator, spec, condition, is_columnar, shadowed)
    return list_files(host.storage, spec, request.columns, keep, clock)
