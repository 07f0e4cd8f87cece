"""One random table, and many ways to store it. It imports nothing from the package."""

import csv
import gzip
import io
import json
from decimal import Decimal
from urllib.parse import quote

import pyarrow as pa

from tests.support.files import DECIMALS_AS_INTEGERS, columnar, text

CITIES = ["Bern", "Zürich", "São Paulo", "A+B, c", '5" st']
SPELLINGS = {
    "plain": lambda v: f"{v}",
    "grouped": lambda v: f"{v:,}",
    "ledger": lambda v: f"(${-v:,})" if v < 0 else f"${v:,}",
    "german": lambda v: f"{abs(v):,}".translate(str.maketrans(",.", ".,")) + "-" * (v < 0),
}


def random_table(chance):
    def amount():
        return None if chance.random() < 0.1 else Decimal(chance.randint(-(10**6), 10**6)).scaleb(-2)

    return [{"city": chance.choice(CITIES), "day": chance.randint(8, 11), "v": amount()} for _ in range(60)]


def store(chance, root, rows, file_format):
    """Writes an ordinary layout, which must never be refused. Returns the reader options that it needs."""
    keys = chance.choice([[], ["day"], ["city"], ["day", "city"]])
    files = {}
    for row in rows:
        folders = "".join(f"{key}={quote(str(row[key]), safe='')}/" for key in keys)
        name = folders + chance.choice(["a", "late/b"][: 1 if len(keys) == 2 else 2])
        files.setdefault(name, []).append({key: value for key, value in row.items() if key not in keys})
    options = {"skipFooter": 1} if file_format == "csv" and chance.random() < 0.4 else {}
    styles = [_csv_style(chance) for _ in range(2)]
    for name, own in files.items():
        names = chance.sample(list(own[0]), len(own[0])) if file_format != "csv" else list(own[0])
        if file_format == "csv":
            _csv(root / name, own, names, chance.choice(styles), bool(options))
        elif file_format == "json":
            _json(chance, root / f"{name}.jsonl", own, names)
        else:
            _columnar(chance, root / f"{name}.{file_format}", own, names)
    for stray in chance.sample(["_SUCCESS", "README.md", f".a.{file_format}", f".old/a.{file_format}"], 2):
        text(root / stray, "v\n123456\n")
    return options


def _csv_style(chance):
    spelling = chance.choice(list(SPELLINGS))
    return {
        "spelling": spelling,
        "delimiter": ";" if spelling == "german" else chance.choice(",;\t|"),
        "quoting": chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "ending": chance.choice(["\n", "\r\n"]),
        "encoding": chance.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]),
        "titles": chance.choice([[], [], [["Daily export"]], [["Export", "v2"], [], ["", ""]]]),
        "missing": chance.choice(["", "NA", "."]),
        "note": chance.choice(["fine", "two\nlines", 'a "word"']),
        "is_upper": chance.random() < 0.3,
        "is_zipped": chance.random() < 0.2,
    }


def _csv(path, rows, names, style, has_foot):
    def cell(row, name):
        if name != "v":
            return row[name]
        return style["missing"] if row["v"] is None else SPELLINGS[style["spelling"]](row["v"])

    header = [name.upper() if style["is_upper"] else name for name in (*names, "note")]
    body = [[*(cell(row, name) for name in names), style["note"]] for row in rows]
    content = io.StringIO()
    writer = csv.writer(content, delimiter=style["delimiter"], quoting=style["quoting"], lineterminator=style["ending"])
    writer.writerows([*style["titles"], header, *body, *([[], body[-1]] if has_foot else [])])
    encoded = content.getvalue().encode(style["encoding"])
    text(path.with_suffix(".csv.gz"), gzip.compress(encoded)) if style["is_zipped"] else text(
        path.with_suffix(".csv"), encoded
    )


def _json(chance, path, rows, names):
    def line(row):
        values = {name: json.dumps(row[name], default=str) for name in names if row[name] is not None}
        if "v" in values and chance.random() < 0.5:
            values["v"] = values["v"].strip('"')
        pairs = (f'"{name.upper() if chance.random() < 0.1 else name}": {value}' for name, value in values.items())
        return "{" + ", ".join([*pairs, '"tags": [{"v": 1}, {}]']) + "}"

    text(path, "\n".join(map(line, rows)) + chance.choice(["", "\n", "\n\n"]))


def _columnar(chance, path, rows, names):
    types = {
        "v": pa.decimal128(*chance.choice([(7, 2), (12, 2), (30, 4)])),
        "day": chance.choice([pa.int16(), pa.int64()]),
        "city": pa.string(),
    }
    columns = {name: pa.array([row[name] for row in rows], types[name]) for name in names}
    options = DECIMALS_AS_INTEGERS if path.suffix == ".parquet" and chance.random() < 0.5 else {}
    columnar(path, options, **columns, unused=[chance.choice([1, 1.5, "text"])] * len(rows))


def damage(chance, root):
    """Adds what could give a wrong figure, but holds no row of the table."""
    file = chance.choice(
        [path for path in sorted(root.rglob("[ab].*")) if "/." not in str(path.relative_to(root.parent))]
    )
    harm = chance.choice(["link", "backup", "underscore", "table"])
    if harm == "link":
        file.with_name(f"latest{''.join(file.suffixes)}").symlink_to(file)
    elif harm == "table":
        text(root / "_delta_log" / "0.json", "{}"), text(file.with_name(f"removed{file.name}"), file.read_bytes())
    else:
        text(file.with_name(f"{file.name}.bak" if harm == "backup" else f"_{file.name}"), file.read_bytes())
