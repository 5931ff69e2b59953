"""`cure impute`, and the tables that both commands give back."""

import datetime
import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from samples import blobs

from cure_torch import CureClassifier

ROWS = [
    [
        f"s{n:03}",
        f"{n % 2 * 10 + n % 3 / 4:.2f}",
        100 * (n % 2),
        ("007", "010")[n % 2],
        f"{n % 2 + 20}.03.2024",
    ]
    for n in range(40)
]
HEADER = ["sample", "mass", "count", "batch", "taken"]


def with_gaps(blank=""):
    rows = [list(row) for row in ROWS]
    for place in range(5):
        rows[2 * place + 1][place] = blank
    return rows


@pytest.mark.parametrize("blank", ["", "n/a"])
def test_a_csv_changes_only_in_its_gaps(cure, blank):
    rows = [["Survey 2024"], [], HEADER, *with_gaps(blank), ["Source: our own counts"]]
    for row in rows[3:-1]:
        row[1] = row[1].replace(".", ",")
    lines = [";".join(map(str, row)) for row in rows]
    Path("in.csv").write_text("\r\n".join(lines) + "\r\n", newline="")
    run = cure("impute", "in.csv", "-o", "out.csv", "--std", "std.csv", "--json")
    assert json.loads(run.out)["filled"] == dict.fromkeys(HEADER[1:], 1)
    assert "left alone: 'sample' is an id" in run.err

    written = Path("out.csv").read_bytes().decode().split("\r\n")[:-1]
    changed = [new for new, old in zip(written, lines, strict=True) if new.rstrip(";") != old]
    assert [line.split(";")[3:] for line in changed] == [["010", "21.03.2024"]] * 4
    mass, count = changed[0].split(";")[1], changed[1].split(";")[2]
    assert (mass[:3], len(mass), abs(int(count) - 100) < 3) == ("10,", 5, True)
    std = pd.read_csv("std.csv")
    assert (np.flatnonzero(std["mass"]).tolist(), std["batch"].isna().all()) == ([3], True)


def test_a_workbook_keeps_its_types_formats_and_formulas_with_their_values(cure):
    book = openpyxl.Workbook()
    book.active.append([*HEADER, "twice"])
    for number, (name, mass, count, batch, taken) in enumerate(with_gaps(None), 2):
        day = taken and datetime.datetime.strptime(taken, "%d.%m.%Y")
        book.active.append(
            [name, float(mass) if mass else "n/a", count, batch, day, f"=2*C{number}"]
        )
        book.active.cell(number, 2).number_format = "0.00" if mass else "General"
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("in.xlsx", "w") as new:
        for name in old.namelist():  # One formula has been calculated.
            part = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, part.replace(b"C3</f><v>", b"C3</f><v>200"))

    assert cure("impute", "in.xlsx", "-o", "out.xlsx").status == 0
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (round(sheet["B5"].value), sheet["B5"].number_format) == (10, "0.00")
    assert (sheet["D9"].value, sheet["E11"].value) == ("010", datetime.datetime(2024, 3, 21))
    assert [sheet[f"F{row}"].value for row in (3, 4)] == ["=2*C3", "=2*C4"]
    assert openpyxl.load_workbook("out.xlsx", data_only=True).active["F3"].value == 200
    assert "39 were never calculated" in cure("impute", "in.xlsx", "-o", "out.csv").err


def test_json_lines_keep_their_other_values(cure):
    records = [
        {"x": n % 2, "kind": "ab"[n % 2], "extra": {"n": [n]}, "id": 10**20 + n} for n in range(30)
    ]
    given = [dict(record) for record in records]
    del given[3]["kind"]
    given[4]["x"] = None
    Path("in.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, given)).encode()))
    assert cure("impute", "in.jsonl.gz", "-o", "out.jsonl").status == 0
    assert list(map(json.loads, Path("out.jsonl").read_text().splitlines())) == records


def test_parquet_keeps_its_index_and_a_workbook_its_long_ids_and_zones(cure):
    frame = pd.DataFrame(with_gaps(None), columns=HEADER).drop(columns="sample")
    frame = frame.assign(key=10**18 + np.arange(40), at=pd.Timestamp("2024-01-01", tz="UTC"))
    frame.set_axis(pd.Index([f"r{n}" for n in range(40)], name="row")).to_parquet("in.parquet")
    cure("impute", "in.parquet", "-o", "out.parquet")
    filled = pd.read_parquet("out.parquet")
    assert (filled.index[5], filled.isna().any(axis=None)) == ("r5", False)
    err = cure("impute", "in.parquet", "-o", "out.xlsx").err
    assert ("numbers in 'key'" in err, "times in 'at'" in err) == (True, True)
    assert openpyxl.load_workbook("out.xlsx").active["E3"].value == str(10**18 + 1)


@pytest.mark.parametrize(
    ("content", "name", "flags", "message"),
    [
        (b"", "in.csv", (), "is empty"),
        (b"a,b\n", "in.csv", (), "no rows"),
        (b"a,b\n1,2\n", "in.csv.gz", (), "cannot read in.csv.gz"),
        (b'{"a": 1}\n{"a": \n', "in.jsonl", (), "line 2 is not JSON"),
        (b"a,b\n1,2\n", "in.csv", ("--ignore", "c"), "no columns named 'c'"),
        (b"a,b\n1,2\n", "in.csv", ("--std", "out.csv"), "a path of its own"),
        (b"a,b\n" + b"x" * 40_000 + b",2\n", "in.csv", ("-o", "out.xlsx"), "would cut them"),
    ],
    ids=range(7),
)
def test_bad_input_gets_a_clear_error(cure, content, name, flags, message):
    Path(name).write_bytes(content)
    run = cure("impute", name, "-o", "out.csv", *flags)
    assert (run.status, message in run.err, list(Path().glob("out.*"))) == (2, True, [])


SPELLINGS = {
    "lists": lambda x: str(x.tolist()),
    "NumPy": str,
    "Postgres": lambda x: "{" + ",".join(map(str, x)) + "}",
    "bare": lambda x: " ".join(map(str, x)),
    "torch": lambda x: f"tensor({x.tolist()}, dtype=torch.float16)",
}


@pytest.mark.slow
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_vectors_written_as_text_are_features(cure, spell):
    x, truth, labels = blobs()
    vectors = [None, *map(spell, np.tile(x, 4)[1:])]
    names = np.array(["heron", "otter", "stoat", None])
    pd.DataFrame({"embedding": vectors, "label": names[labels]}).to_csv("in.csv.gz", index=False)
    run = cure("label", "in.csv.gz", "-o", "out.csv.xz")
    assert "vectors: embedding" in run.err
    assert np.mean(pd.read_csv("out.csv.xz")["predicted_label"] == names[truth]) > 0.95


def test_vectors_that_were_cut_short_are_refused(cure):
    pd.DataFrame({"embedding": [np.arange(2000.0)] * 3, "label": ["a", "b", ""]}).to_csv("in.csv")
    assert "cut short" in cure("label", "in.csv", "-o", "out.csv").err


def test_a_classifier_takes_vectors_from_either_library():
    x, truth, labels = blobs()
    model = CureClassifier().fit(pl.DataFrame({"embedding": x}), labels)
    assert np.mean(model.predict(pd.DataFrame({"embedding": list(x)})) == truth) > 0.95
