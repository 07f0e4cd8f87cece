"""``plan.host.Host`` on a Spark session."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from gkselect.model.errors import NeedsLocalEngine
from gkselect.model.expressions import Condition
from gkselect.model.names import quoted_name
from gkselect.model.request import Request
from gkselect.model.source_spec import SourceSpec
from gkselect.plan.columnar.stored_columns import Footer, StoredColumn
from gkselect.plan.files.formats import is_beyond_spark
from gkselect.plan.files.manifest import Manifest, ManifestFile
from gkselect.plan.files.storage import is_local
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.sql_parser import parse_condition
from gkselect.spark.runtime.zones import TIME_ZONE
from gkselect.spark.sources.columnar.column_sql import type_to_ask_for
from gkselect.spark.sources.columnar.footers import SparkFooters
from gkselect.spark.sources.columnar.reader import load_columns
from gkselect.spark.sources.evaluator import SparkEvaluator
from gkselect.spark.sources.files.storage_choice import storage_for
from gkselect.spark.sources.frames import SparkFrame
from gkselect.spark.sources.text.loader import SparkTextLoader


class SparkHost:
    def __init__(self, session: Session, spec: SourceSpec) -> None:
        self._session = session
        self._spec = spec
        self.rounds = session.rounds
        self.storage = storage_for(session, spec, lists=True)
        self.evaluator = SparkEvaluator(session)

    def parse(self, where: str) -> Condition:
        return parse_condition(self._session, where)

    def readable(self, manifest: Manifest, request: Request) -> Manifest:
        for file in (listed.file for listed in manifest.shown):
            if is_beyond_spark(manifest.format, file.name):
                error = NeedsLocalEngine(f"Spark cannot read {file.uri}. Use engine='local', which can.")
                places = map(self.storage.qualified, [*self._spec.paths, *filter(None, [request.output])])
                if not self._session.is_remote and all(map(is_local, places)):
                    error.zone = self._session.setting(TIME_ZONE)
                raise error
        return manifest

    def footers(self, file_format: str, wanted: Collection[str]) -> SparkFooters:
        self._session.configure({"spark.sql.legacy.parquet.nanosAsLong": True})
        return SparkFooters(self._session, self.storage, file_format, wanted)

    def stored_values(
        self, file_format: str, files: Sequence[ManifestFile], footer: Footer, column: StoredColumn
    ) -> SparkFrame:
        fields, selected = {column.name: type_to_ask_for(column)}, [f"{quoted_name(column.name)} AS value"]
        return SparkFrame(load_columns(self._session, self._spec, file_format, files, footer.columns, fields, selected))

    def without_rows(self, types: Mapping[str, str]) -> SparkFrame:
        nulls = (f"CAST(NULL AS {kind}) AS {name}" for name, kind in types.items())
        return SparkFrame(self._session.spark.range(0).selectExpr("id", *nulls))

    def text_loader(self) -> SparkTextLoader:
        return SparkTextLoader(self._session, self.storage)
