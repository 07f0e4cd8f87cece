"""Tables that Spark would read otherwise than the engine that owns them, and without a word."""

from __future__ import annotations

from functools import partial

from gkselect.jvm.relations import hive_folders, stored_tables
from gkselect.model.errors import InputError
from gkselect.model.files import Entry
from gkselect.sources.files.managed_folders import SINK, folders_around, kind_by_probing
from gkselect.sources.files.storage import Storage, in_parallel
from gkselect.sources.reader import FrameReader


def refuse_misread_tables(reader: FrameReader) -> None:
    _refuse_unread_subfolders(reader)
    for table in stored_tables(reader.frame):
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
        for folder, kind in zip(folders, in_parallel(partial(kind_by_probing, reader.storage), folders)):
            if kind and kind != SINK:
                raise InputError(
                    f"Spark would read {table.name} as plain files, but {folder} holds a table of the kind {kind}, "
                    "with rows that it has deleted or not committed. Name that folder as source with its own format."
                )


def _refuse_unread_subfolders(reader: FrameReader) -> None:
    """Hive writes the branches of a UNION ALL to folders of their own, and Spark does not look into them."""
    tables = hive_folders(reader.session, reader.frame)
    read = {folder for file in reader.files for folder in folders_around(file.uri)} if tables else set()
    for (folder, table), entries in zip(tables.items(), in_parallel(partial(_visible, reader.storage), list(tables))):
        for entry in entries:
            is_unread = entry.is_folder and "=" not in entry.file.name and entry.file.uri not in read
            if is_unread and _visible(reader.storage, entry.file.uri):
                raise InputError(
                    f"{table} has files in {folder}/{entry.file.name}, which Hive reads and Spark would leave out. "
                    "Name the table's folder as source instead."
                )


def _visible(storage: Storage, folder: str) -> list[Entry]:
    entries = storage.children(folder) if storage.entry(folder) else []
    return [entry for entry in entries if not entry.file.name.startswith(("_", "."))]
