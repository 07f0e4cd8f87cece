"""A source of files that we list and type ourselves."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace

from gkselect.model.expressions import Condition, Expression
from gkselect.model.files import DataFile, ValueRange
from gkselect.model.names import fold_name
from gkselect.model.report_fields import FilesFields
from gkselect.plan.derived import Derivation
from gkselect.plan.files.manifest import Manifest, ManifestFile
from gkselect.plan.host import Host
from gkselect.plan.source import Source
from gkselect.plan.source_columns import Requested
from gkselect.plan.where.pruning import depends_only_on


class FileSource(Source):
    def __init__(self, host: Host, derivation: Derivation, manifest: Manifest, condition: Condition | None) -> None:
        request, self.derivation = derivation.request, derivation
        super().__init__(request, host.storage)
        assert request.source is not None
        self.host = host
        self.spec = replace(
            request.source, where=derivation.where, reader_options={**manifest.options, **request.source.reader_options}
        )
        self.manifest = manifest
        self.condition = condition
        self.format = manifest.format
        self.paths = [host.storage.qualified(path) for path in self.spec.paths]
        self.warnings += manifest.warnings

    @abstractmethod
    def examine(self) -> None:
        """Read the files' footers or first bytes, and decide the columns' types."""

    @abstractmethod
    def requested_columns(self) -> Requested: ...

    @abstractmethod
    def estimated_rows(self) -> int: ...

    def value_range(self, listed: ManifestFile) -> ValueRange | None:
        return None

    @property
    def files(self) -> list[DataFile]:
        return self.manifest.as_listed.data_files

    def files_fields(self) -> FilesFields:
        return self.manifest.as_listed.to_dict()

    def row_conditions(self, keys: Collection[str]) -> list[Expression]:
        """The parts of the where clause that are left, once those on these keys alone have chosen the folders."""
        partitions = {listed.partition for listed in self.manifest.files}
        shared = {
            key for key in keys if all(sum(fold_name(own) == key for own, _ in pairs) == 1 for pairs in partitions)
        }
        conjuncts = self.condition.conjuncts() if self.condition else ()
        return [node for node in conjuncts if not (node.is_written and depends_only_on(node, shared))]

    def decided_by_folders(self, keys: Collection[str]) -> dict[Expression, str]:
        """Rewrites for the other parts, which hold for every row."""
        left = set(self.row_conditions(keys))
        return {node: "true" for node in (self.condition.conjuncts() if self.condition else ()) if node not in left}

    def mentions(self, keys: Collection[str]) -> list[Expression]:
        return [column for node in self.row_conditions(keys) for column in node.columns()]


class ManifestStatistics:
    """The ``FileStatistics`` of a source."""

    def __init__(self, source: FileSource) -> None:
        self._source = source
        self._listed = [listed for listed in source.manifest.files if listed.file.size]
        self._ranges: dict[int, ValueRange | None] = {}
        self.files = [listed.file for listed in self._listed]
        self.rows = source.estimated_rows()

    def value_ranges(self, indexes: Sequence[int]) -> dict[int, ValueRange]:
        for index in (index for index in indexes if index not in self._ranges):
            self._ranges[index] = self._source.value_range(self._listed[index])
        found = {index: known for index in indexes if (known := self._ranges[index])}
        return found if len(found) == len(indexes) else {}
