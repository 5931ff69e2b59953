"""Table files and frames with the quirks that spreadsheets and other programs give them."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from cure_torch import CureImputer, impute

X = np.random.default_rng(0).normal(10, 1, 40).round(2)
Y = (2 * X + np.random.default_rng(1).normal(0, 0.05, 40)).round(2)
LINES = [
    f"{x},{'' if row == 5 else y},{x + y:.2f}" for row, (x, y) in enumerate(zip(X, Y, strict=True))
]


def write(lines):
    Path("in.csv").write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(
    ("header", "flags", "records", "is_guessed"),
    [
        ([], (), 40, True),
        ([], ("--no-header",), 40, False),
        ([], ("--header",), 39, False),
        (["0,1,2"], (), 40, False),
        (["1990,2000,2020"], (), 40, False),
    ],
)
def test_whether_the_first_row_is_a_header(cure, header, flags, records, is_guessed):
    write(header + LINES)
    run = cure("impute", "in.csv", "-o", "out.csv", "--json", *flags)
    assert (json.loads(run.out)["rows"], "no header" in run.err) == (records, is_guessed)
    assert Path("out.csv").read_text().splitlines()[:5] == (header + LINES)[:5]


def test_a_trailing_comma_is_harmless_and_a_further_cell_is_refused_by_its_row(cure):
    write(["x,y,z", *LINES[:9], LINES[9] + ",", *LINES[10:]])
    assert cure("impute", "in.csv", "-o", "out.csv").status == 0
    assert pd.read_csv("out.csv").notna().all(axis=None)
    write(["x,y,z", *LINES[:9], LINES[9] + ",7", *LINES[10:]])
    assert "row 11, column 4" in cure("impute", "in.csv", "-o", "other.csv").err


def test_numbers_become_numbers_in_a_typed_format_and_identifiers_stay_text(cure):
    write(
        [
            "x;y;z;count;zip",
            *(line.replace(",", ";").replace(".", ",") + ";3;00501" for line in LINES),
        ]
    )
    assert cure("impute", "in.csv", "-o", "out.parquet").status == 0
    table = pl.read_parquet("out.parquet")
    assert table.dtypes == [pl.Float64] * 3 + [pl.Int64, pl.String]
    assert table["x"].to_list() == X.tolist()


def test_a_filled_cell_does_not_copy_a_formula(cure):
    write(["x,note", *(f"{x},{'=1+1' * (row != 5)}" for row, x in enumerate(X))])
    cure("impute", "in.csv", "-o", "out.csv")
    assert pd.read_csv("out.csv")["note"][4:7].tolist() == ["=1+1", "'=1+1", "=1+1"]


def test_merged_cells_and_a_note_beside_the_table_stay(cure):
    sheet = openpyxl.Workbook().active
    for row in [("site", "x", "y"), *zip(["north", "south"] * 20, X, [*Y[:-1], None], strict=True)]:
        sheet.append(row)
    sheet.merge_cells("A2:A4")
    sheet["F9"] = "checked"
    sheet.parent.save("in.xlsx")
    assert cure("impute", "in.xlsx", "-o", "out.xlsx").status == 0
    result = openpyxl.load_workbook("out.xlsx").active
    assert (str(result.merged_cells), result["F9"].value) == ("A2:A4", "checked")
    assert result["C41"].value == pytest.approx(Y[-1], abs=0.3)


def test_a_sparse_column_and_a_lazy_frame():
    frame = pd.DataFrame({"x": X, "y": pd.arrays.SparseArray([np.nan, *Y[1:]])})
    filled = impute(frame)
    assert (filled["y"].dtype, filled["y"][0]) == (frame["y"].dtype, pytest.approx(Y[0], abs=0.3))
    lazy = pl.LazyFrame({"x": X, "y": [None, *Y[1:]]})
    assert CureImputer().fit_transform(lazy)[0, 1] == pytest.approx(Y[0], abs=0.3)


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/New_York"])
def test_local_midnights_get_a_local_midnight_in_summer_and_in_winter(zone):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta((150 * X).round(), "D")
    frame = pd.DataFrame(
        {"x": X, "day": pd.Series(days.tz_localize(zone)).mask(np.arange(40) % 3 == 0)}
    )
    filled = impute(frame)["day"]
    assert (filled == filled.dt.normalize()).all()


def test_a_new_number_among_numbers_and_words_in_json_lines_is_a_number(cure):
    cells = [None, "n/a", "unreadable", *Y[3:].round().tolist()[:-1], 20.5]
    records = [{"x": x, "y": y} for x, y in zip(X, cells, strict=True)]
    Path("in.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert cure("impute", "in.jsonl", "-o", "out.jsonl").status == 0
    found = [json.loads(line)["y"] for line in Path("out.jsonl").read_text().splitlines()]
    assert (found[:2], found[2:]) == (pytest.approx(Y[:2], abs=1), cells[2:])


def test_a_formula_that_was_never_calculated_stays_and_is_named(cure):
    sheet = openpyxl.Workbook().active
    for row in [("x", "y"), *zip(X, ["=2*A2", *Y[1:]], strict=True)]:
        sheet.append(row)
    sheet.parent.save("in.xlsx")
    assert "formulas in 'y' have no value" in cure("impute", "in.xlsx", "-o", "out.xlsx").err
    assert openpyxl.load_workbook("out.xlsx").active["B2"].value == "=2*A2"
