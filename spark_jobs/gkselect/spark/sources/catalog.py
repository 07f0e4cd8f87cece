"""Tables that Spark would read otherwise than the engine that owns them, and without a word."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from gkselect.model.errors import InputError
from gkselect.model.files import Entry
from gkselect.plan.files.managed_folders import SINK, folders_around, kinds_by_probing
from gkselect.plan.files.storage import Storage, in_parallel
from gkselect.spark.runtime.private_calls import or_else
from gkselect.spark.runtime.relations import StoredTable, hive_folders, stored_tables
from gkselect.spark.sources.frame_reader import FrameReader


def refuse_misread_tables(reader: FrameReader) -> None:
    session, frame = reader.session, reader.frame
    _refuse_unread_subfolders(reader, or_else(lambda: hive_folders(session, frame), lambda: _hive_folders(reader)))
    for table in or_else(lambda: stored_tables(frame), lambda: _stored_tables(reader)):
        if table.properties.get("transactional", "").lower() == "true":
            raise InputError(
                f"{table.name} is a transactional Hive table, whose updates and deletes Spark does not apply. "
                "Copy it to an external table in Hive, or read it through Hive by JDBC."
            )
        has_header = table.roots and table.properties.get("header", "").lower() == "true"
        for end, skipped, option in (
            ("header", "1" if has_header else "0", ""),
            ("footer", "0", " and the reader option skipFooter"),
        ):
            if table.is_text and table.properties.get(f"skip.{end}.line.count", "0").strip() not in ("", "0", skipped):
                raise InputError(
                    f"{table.name} tells Hive to skip {end} lines, which Spark would read as rows. "
                    f"Name its folder as source instead, with format='csv'{option}."
                )
        folders = sorted({folder for root in table.roots for folder in (root, *folders_around(root))})
        for folder, kind in kinds_by_probing(reader.storage, folders).items():
            if kind and kind != SINK:
                raise InputError(
                    f"Spark would read {table.name} as plain files, but {folder} holds a table of the kind {kind}, "
                    "with rows that it has deleted or not committed. Name that folder as source with its own format."
                )


def _stored_tables(reader: FrameReader) -> list[StoredTable]:
    tables = reader.plan_text.stored_tables()
    if not reader.plan_text.is_understood:
        reader.note_closed_plan("it was not wholly checked for tables that Spark misreads")
    return tables


def _hive_folders(reader: FrameReader) -> dict[str, str]:
    """From the plan's text, which does not name the partitions of a table that is read whole."""
    found = reader.plan_text.hive_folders()
    if found and all(scan.table in found.values() for scan in reader.plan_text.scans):
        elsewhere = (uri for uri in reader.input_uris if found.keys().isdisjoint(folders_around(uri)))
        found |= dict.fromkeys({uri.rpartition("/")[0] for uri in elsewhere}, " or ".join(sorted({*found.values()})))
    if found:
        reader.storage.survey(list(found))
    pending = list(found)
    while pending:
        below = zip(pending, in_parallel(partial(_visible, reader.storage), pending))
        partitions = {
            entry.file.uri: found[folder]
            for folder, entries in below
            for entry in entries
            if entry.is_folder and "=" in entry.file.name
        }
        found |= partitions
        pending = list(partitions)
    return found


def _refuse_unread_subfolders(reader: FrameReader, tables: Mapping[str, str]) -> None:
    """Hive writes the branches of a UNION ALL to folders of their own, and Spark does not look into them."""
    uris = reader.input_uris if tables else []
    if reader.scans is None:  # Within a partition, inputFiles also has files that are not read.
        uris = [uri for uri in uris if "=" not in uri]
    read = {folder for uri in uris for folder in folders_around(uri)}
    for (folder, table), entries in zip(tables.items(), in_parallel(partial(_visible, reader.storage), list(tables))):
        for entry in entries:
            is_unread = entry.is_folder and "=" not in entry.file.name and entry.file.uri not in read
            if is_unread and _visible(reader.storage, entry.file.uri):
                raise InputError(
                    f"{table} has files in {folder}/{entry.file.name}, which Hive reads and Spark would leave out. "
                    "Name the table's folder as source instead."
                )


def _visible(storage: Storage, folder: str) -> list[Entry]:
    return [entry for entry in storage.visible_children(folder) if not entry.file.name.startswith(("_", "."))]
