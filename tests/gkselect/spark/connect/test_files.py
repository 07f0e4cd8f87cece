"""Files that only the server can see: their names, their first and last bytes, and their footers."""

import bz2
import codecs
import gzip
import json
import random
import shutil
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from gkselect import InputError, RequestError
from gkselect.model.files import DataFile
from gkselect.plan.columnar.tails import from_tails
from gkselect.spark.runtime.session import Session
from gkselect.spark.sources.columnar.footers import SparkFooters
from gkselect.spark.sources.files import remote_bytes
from gkselect.spark.sources.files.remote_storage import RemoteStorage
from gkselect.spark.sources.files.storage_choice import storage_for
from tests.support.connect import connected
from tests.support.spark import exacts, run

pytestmark = pytest.mark.usefixtures("apart")
IS_ON_OUR_DISK = RemoteStorage.is_on_our_disk


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [DataFile(f"file:{folder / name}", (folder / name).stat().st_size, 0) for name in files]


def test_text_in_folders_gives_the_report_of_classic_spark(spark, connect_url, tmp_path):
    write(
        tmp_path / "a [1], {b}",
        {
            "day=01/a.csv": "v;g\n1,10;x\n2,20;y\n",
            "day=01/empty.csv": "",
            "day=02/b.csv.gz": gzip.compress(b"g;v\nx;9,90\nx;0,01\n"),
            "day=03/c.csv": "nonsense",
            "day=02/README.md": "notes",
        },
    )
    fields = {"source": tmp_path / "a [1], {b}", "group_by": "g", "where": "day < 3 AND v / 3 > 0.1", "verify": True}
    expected = run(spark, **fields, backend="sql").to_dict()
    with connected(connect_url) as remote:
        report = run(remote, **fields)
    assert exacts(report) == ["5.5", "2.2"]
    for part in ("files", "verification", "warnings"):
        assert report.to_dict()[part] == expected[part]
    assert report.to_dict()["provenance"]["fingerprint"] == expected["provenance"]["fingerprint"]


@pytest.mark.parametrize(
    ("beside", "source", "message"),
    [
        ("_delta_log/0.json", "t/day=1", "is a delta table"),
        ("day=1/_delta_log/0.json", "t", "is a delta table"),
        ("metadata/v1.metadata.json", "t/day=*/*.parquet", "is an iceberg table"),
        ("day=1/_more.PARQUET", "t", "start with '_'"),
        ("day=1/b.parquet", "t", "0 bytes"),
        ("x", "t/day=2*", "does not exist"),
    ],
)
def test_what_spark_would_misread_or_pass_over_is_refused(remote, tmp_path, beside, source, message):
    write(tmp_path / "t", {beside: "" if "b.parquet" in beside else "x", "day=1/a.parquet": ""})
    pq.write_table(pa.table({"v": [1]}), tmp_path / "t/day=1/a.parquet")
    with pytest.raises(InputError, match=message):
        run(remote, f"{tmp_path}/{source}")


def test_a_link_to_another_file_is_refused_and_a_copy_is_not(remote, tmp_path):
    write(tmp_path, {"a[1].csv": "v\n1\n", "a1.csv": "v\n7\n"})
    shutil.copy2(tmp_path / "a[1].csv", tmp_path / "copy.csv")
    assert exacts(run(remote, tmp_path)) == ["1"]
    (tmp_path / "latest.csv").symlink_to(tmp_path / "a1.csv")
    with pytest.raises(InputError, match="by a link"):
        run(remote, tmp_path)


def test_a_sink_is_read_by_its_log_or_else_refused(remote, tmp_path):
    def sink(name):
        record = {"path": (tmp_path / name / "a.csv").as_uri(), "size": 4, "action": "add", "isDir": False}
        record |= {"modificationTime": 1, "blockReplication": 1, "blockSize": 1}
        write(
            tmp_path / name, {"_spark_metadata/0": f"v1\n{json.dumps(record)}", "a.csv": "v\n1\n", "b.csv": "v\n99\n"}
        )
        return tmp_path / name

    assert exacts(run(remote, sink("s"))) == ["1"]
    write(tmp_path / "s", {"a.csv": "v\n"})
    for source, message in ((tmp_path / "s", "not of the size"), (sink("s[1]"), "finds no committed file")):
        with pytest.raises(InputError, match=message):
            run(remote, source)


def test_a_glob_finds_a_name_with_a_colon(remote, tmp_path):
    write(tmp_path, {"a 10:00.csv": "v\n1\n", "b.json": "{}"})
    assert exacts(run(remote, tmp_path / "*.csv")) == ["1"]


def test_a_file_that_the_client_has_otherwise_is_not_taken_for_the_servers(remote, tmp_path):
    (file,) = write(tmp_path, {"a.csv": "v\n1\n"})
    storage = RemoteStorage(Session(remote), {})
    assert IS_ON_OUR_DISK(storage, storage.survey([file.uri]))
    write(tmp_path, {"a.csv": "v\n12\n"})
    assert not IS_ON_OUR_DISK(storage, [file.uri])


def test_either_end_of_a_large_file_is_read_byte_for_byte(remote, tmp_path, monkeypatch):
    monkeypatch.setattr(remote_bytes, "LARGEST_READ_WHOLE", 0)
    monkeypatch.setattr(remote_bytes, "_LAST_PIECE", 50_000)
    noise = random.Random(0).randbytes(300_000) + b"."
    marked = codecs.BOM_UTF8 + b"v\r\n1\r\n2"
    monkeypatch.setattr(remote_bytes, "LONGEST_RECORD", 150_000)
    unbroken = [b"1234\r" * 60_000, b"x" * 300_000]
    files = write(tmp_path, {"a": noise, "b.bz2": bz2.compress(noise), "c": marked, "d": unbroken[0], "e": unbroken[1]})
    with Session(remote) as session:
        storage = RemoteStorage(session, {}, seeks_marks=True)
        assert storage.prefixes(files, 120_000) == [one[:120_000] for one in (noise, noise, marked, *unbroken)]
        assert storage.suffixes(files[:1], 120_000) == [noise[-120_000:]]
        assert session.size_setting("spark.sql.files.maxPartitionBytes") == 2**27


def test_footers_from_bytes_are_those_that_the_jvm_reads(spark, tmp_path):
    moment = datetime(2024, 3, 1)
    columns = {
        **{str(kind): pa.array([1], kind) for kind in (pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32())},
        "a.b": [Decimal("1.25")],
        "text": ["a"],
        "bytes": [b"a"],
        "truth": [True],
        "day": [moment.date()],
        "wall": pa.array([moment], pa.timestamp("ns")),
        "nested": [{"x y": [1.5]}],
    }
    only_parquet = {
        **{str(kind): pa.array([1], kind) for kind in (pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64())},
        **{
            f"{unit} {zone}": pa.array([1], pa.timestamp(unit, zone)) for unit in ("ms", "ns") for zone in (None, "UTC")
        },
        "wait": pa.array([1], pa.duration("s")),
        **{f"padding {n}": [n] for n in range(300)},  # So that the first look falls short.
    }
    pq.write_table(pa.table({**columns, **only_parquet}), tmp_path / "a.parquet")
    odd = {"wall": [moment], "none": [None], "wide": pa.array([1], pa.decimal256(40, 0))}
    if spark.version < "4":  # Its Parquet library does not know that annotation.
        del odd["none"]
    pq.write_table(pa.table(odd), tmp_path / "b.parquet", use_deprecated_int96_timestamps=True)
    for codec in ("uncompressed", "zlib", "snappy", "lz4", "zstd"):
        pa.orc.write_table(pa.table(columns), tmp_path / f"{codec}.orc", compression=codec)
    sparks = spark.sql("SELECT now() AS wall, INTERVAL 1 DAY AS wait, localtimestamp() AS text").write.mode("append")
    sparks.orc(str(tmp_path))
    sparks.parquet(str(tmp_path))
    session, names = Session(spark), [*columns, *odd, *(name for name in only_parquet if "padding" not in name)]
    for kind in ("parquet", "orc"):
        files = [DataFile(f"file:{path}", path.stat().st_size, 0) for path in sorted(tmp_path.glob(f"[!.]*.{kind}"))]
        session.configure({"spark.sql.legacy.parquet.nanosAsLong": True})
        footers = SparkFooters(session, storage := storage_for(session, None), kind, names)
        assert (
            list(from_tails(storage, footers._parser(footers._other_type), files)) == footers._through_jvm(files)
            and len(files) > 2
        )
        for damaged in write(tmp_path, {"cut": Path(files[0].uri[5:]).read_bytes()[:-3], "text": "v\n1\n" * 99}):
            with pytest.raises(InputError, match="truncated, damaged"):
                list(from_tails(storage, footers._parser(footers._other_type), [damaged]))


def test_arrow_is_refused_and_a_relative_path_is_the_servers(remote, tmp_path, monkeypatch):
    (file,) = write(tmp_path, {"here.csv": "v\n1\n"})
    with pytest.raises(RequestError, match="Spark Connect has no RDDs"):
        run(remote, file.uri, backend="arrow")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        run(remote, "here.csv")
