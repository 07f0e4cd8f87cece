"""The reader for a source that Spark has already typed: a table, a query, another format, or a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame

from gkselect.model.errors import RequestError
from gkselect.model.files import DataFile
from gkselect.model.redaction import redact_text
from gkselect.model.report_fields import SnapshotFields, SourceProvenance
from gkselect.model.request import Request
from gkselect.plan.source import Source, part_of_the_source
from gkselect.spark.runtime.plan_text import PlanText
from gkselect.spark.runtime.plans import PlanLeaf, file_scans
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.session import Session
from gkselect.spark.runtime.snapshots import Pinned, pin
from gkselect.spark.runtime.spark_errors import SPARK_FAILURES
from gkselect.spark.sources.derived import with_derived
from gkselect.spark.sources.files.remote_listing import RemoteListing, spelled
from gkselect.spark.sources.files.spark_storage import SparkStorage
from gkselect.spark.sources.files.storage_choice import storage_for
from gkselect.spark.sources.prepared_input import PreparedInput, input_of_frame, located, numbered
from gkselect.spark.sources.reader import Reader
from gkselect.spark.sources.table_versions import Versions, versions_of

_DELTA_FILES = "DeltaParquetFileFormat"
_REMEDY = "The report may not verify later. Name the table as table, or choose a snapshot with VERSION AS OF."


class FrameReader(Source, Reader):
    storage: SparkStorage

    def __init__(
        self, session: Session, frame: DataFrame, request: Request, snapshots: Sequence[SnapshotFields] = ()
    ) -> None:
        """Tables are read at these ``snapshots``, or else at their current ones."""
        Source.__init__(self, request, storage_for(session, request.source))
        Reader.__init__(self, session, self)
        self._where = request.source.where if request.source else None
        self._versions: Versions | None = None
        self.frame, self._snapshots = or_else(
            lambda: pin(session, frame, self._shaped, snapshots), lambda: self._pin_by_sql(frame, snapshots)
        )
        self._input = input_of_frame(self.frame, request)

    def _shaped(self, frame: DataFrame) -> DataFrame:
        frame, warnings = with_derived(self.session, frame, self.request.with_columns)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return frame.where(self._where) if self._where else frame

    def _pin_by_sql(self, frame: DataFrame, recorded: Sequence[SnapshotFields]) -> Pinned:
        session, source = self.session, self.request.source
        plan = None
        with suppress(AnalysisException, RequestError):  # It may name a column that only the recorded snapshot has.
            plan = or_else(lambda: PlanText(session, self._shaped(frame), with_every_path=False), lambda: None)
        found = versions_of(session, source, frame, plan, recorded) if source else None
        if found and (not recorded or _numbers(found.snapshots) == _numbers(recorded)):
            self._versions = found
            return Pinned(self._shaped(found.frame), found.snapshots)
        if recorded:
            raise RequestError(
                f"The report read snapshot {recorded[0]['snapshot']} of {recorded[0]['table']}, and this session "
                "cannot hold this source at a snapshot. Verify it on Apache Spark itself, without Spark Connect."
            )
        if plan is None:
            self.note_closed_plan("an Iceberg or Delta table in it was not held at one snapshot")
        elif plan.has_versioned_table:
            self.warnings.append(f"The snapshot of an Iceberg or Delta table could not be recorded. {_REMEDY}")
        return Pinned(self._shaped(frame), [])

    def note_closed_plan(self, consequence: str) -> None:
        self.warnings.append(f"This Spark did not let the source's plan be looked into, so {consequence}.")

    def read(self, *, every_row: bool = False) -> PreparedInput:
        return input_of_frame(self.frame, self.request, self.weight_unit) if self.weight_unit else self._input

    @cached_property
    def requested(self) -> DataFrame:
        """Just the request's columns, then its groups, then its weight."""
        return numbered(self.frame).selectExpr(*(located(self.frame, name).sql for name in self.request.used_columns))

    @cached_property
    def scans(self) -> list[PlanLeaf] | None:
        return file_scans(self.requested)

    @cached_property
    def plan_text(self) -> PlanText:
        """Of just the columns that are read. A caller's own DataFrame is worth no change to its session."""
        return PlanText(self.session, self._input.frame, with_every_path=self.request.source is not None)

    @cached_property
    def input_uris(self) -> list[str]:
        """Of the files that may be read."""
        if self.scans is not None:
            return [file.uri for file in self.files]
        return sorted(map(spelled, self._input.frame.inputFiles()))

    @property
    def files(self) -> list[DataFile]:
        return self._known_files or []

    @property
    def knows_files(self) -> bool:
        return self._known_files is not None

    def before_rounds(self) -> None:
        if not self.knows_files and not self.session.is_remote:  # There it is common, and documented.
            self.note_closed_plan("its files have no fingerprint, and were not watched for changes")

    def have_tables_moved(self) -> bool:
        return bool(self._versions and self._versions.have_moved())

    def after_rounds(self) -> None:
        if self.have_tables_moved():
            self._snapshots = []
            self.warnings.append(f"A table had a commit during the run. The figures are of the last scan. {_REMEDY}")

    @cached_property
    def _known_files(self) -> list[DataFile] | None:
        if self.scans is not None:
            return [file for scan in self.scans for file in scan.files]
        if not (self.session.is_remote and self.plan_text.has_only_plain_files and self._is_pruned_already()):
            return None
        with suppress(*SPARK_FAILURES):  # A catalog may let a table be read, and not its files.
            files = RemoteListing(self.session, self.storage.options).described(self.input_uris)
            return files and [file for file in files if file.size]
        return None

    def _is_pruned_already(self) -> bool:
        """A catalog prunes partitions before ``inputFiles`` lists them, and the plan then names each."""
        pruned = [scan for scan in self.plan_text.scans if scan.is_pruned]
        folders = {uri.rpartition("/")[0] for uri in self.input_uris} if pruned else set()
        return all(scan.table and scan.roots and folders.issuperset(scan.roots) for scan in pruned)

    def refuse_to_overwrite(self, location: str) -> None:
        super().refuse_to_overwrite(location)
        if location in self.input_uris:
            raise part_of_the_source(location)

    def provenance(self) -> SourceProvenance:
        provenance = super().provenance()
        if self._snapshots:
            provenance["snapshots"] = [{**one, "table": redact_text(one["table"])} for one in self._snapshots]
        return provenance

    def has_changed(self) -> bool:
        if self.session.is_remote:  # Each round finds the source anew, and takes its columns by position.
            if self.frame.select("*").dtypes != self.frame.dtypes:
                return True
            has_others = self.files and not {*map(spelled, self._input.frame.inputFiles())} <= {*self.input_uris}
            return bool(has_others) or self.storage.have_changed(self.files)
        # Delta's files never change, and its log may give them other times than the storage does.
        scans = (scan for scan in self.scans or () if not (self._snapshots and scan.format == _DELTA_FILES))
        return self.storage.have_changed([file for scan in scans for file in scan.files])


def _numbers(snapshots: Sequence[SnapshotFields]) -> list[str]:
    return sorted(str(one["snapshot"]) for one in snapshots)
