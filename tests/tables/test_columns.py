"""What the encoder makes of a frame's columns."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

from cure_torch._tables.columns import cells
from cure_torch._tables.columns.encoder import encode_frame
from cure_torch._tables.columns.kinds import read_columns

RANDOM = np.random.default_rng(0)
DAYS = [dt.datetime(2021, 1, 1) + dt.timedelta(int(d)) for d in RANDOM.integers(0, 900, 40)]


def read(values, name="x"):
    other = pl.Series("other", np.linspace(0, 1, len(values)))
    return read_columns([pl.Series(name, values), other], None)[0]


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("$1,200", ".", 1200),
        ("-$3.50", ".", -3.5),
        ("(£45)", ".", -45),
        ("USD 12", ".", 12),
        ("1,23,456", ".", 123456),
        ("12%", ".", 12),
        (" 1e3 ", ".", 1000),
        ("\u22127 kg", ".", -7),
        ("\uff11\uff12", ".", 12),
        ("1.234,5 €", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1.234", ",", 1234),
        ("1,5", ".", None),
        ("#DIV/0!", ".", None),
        ("inf", ".", None),
    ],
)
def test_numbers(text, mark, value):
    assert cells.numbers(pl.Series([text, None]), mark).to_list() == [value, None]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%A, %B %d, %Y", "%Y年%m月%d日"],
)
def test_dates(spelling):
    reading = read([day.strftime(spelling) for day in DAYS])
    assert reading.kind == "date"
    assert reading.values.to_list() == [(day - dt.datetime(1970, 1, 1)).days for day in DAYS]


def test_times_and_zones():
    texts = ["1970-01-02T06:00:00Z", "1970-01-02 6:00 PM", "1970-01-02 11:30:00+05:30"]
    assert read(texts).values.to_list() == [1.25, 1.75, 1.25]
    assert read(["06:00", "12:00:00"]).values.to_list() == [0.25, 0.5]


def test_a_date_that_reads_both_ways_is_pointed_out():
    with pytest.warns(UserWarning, match="day first"):
        assert read(["01/02/1970", "02/02/1970"]).values.to_list() == [31, 32]


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("x", ["Yes", "no", "NO", ""] * 10, "boolean"),
        ("x", ["1.5", "2", "?", "n/a", "NA"] * 8, "number"),
        ("x", ["12a", "12b", "14a", "3c"] * 10, "category"),
        ("x", ["00123", "00456", "10115"] * 10, "category"),
        ("x", ["new york", "san jose"] * 20, "category"),
        ("x", [f"seen {i} times" for i in range(40)], "text"),
        ("x", [f"S-{i}" for i in range(40)], "left out"),
        ("x", RANDOM.permutation(40) + 500, "left out"),
        ("PatientID", RANDOM.choice(10**6, 40), "left out"),
        ("paid", RANDOM.choice(10**6, 40), "number"),
        ("x", ["same"] * 40, "left out"),
        ("x", [""] * 40, "left out"),
        ("x", ["x", None] * 20, "category"),
        ("x", [[1], [2, 3]] * 20, "left out"),
        ("x", [[1, 0], [2, 3]] * 20, "vector"),
        ("x", ["(1,250)", "(2,300.50)"] * 20, "number"),
    ],
)
def test_kinds(name, values, kind):
    assert read(values, name).kind == kind


def mixed():
    return {
        "size": [1.5, None, 4.0, 90.0] * 10,
        "colour": ["red", "Red ", None, "blue"] * 10,
        "tame": [True, False, None, True] * 10,
        "seen": DAYS,
        "note": [f"seen {i % 17} times" for i in range(40)],
    }


def test_pandas_polars_and_the_order_of_columns_make_no_difference():
    expected = encode_frame(pl.DataFrame(mixed()))[1]
    frame = pd.DataFrame(mixed())
    for other in (frame, frame.convert_dtypes(), frame.iloc[:, ::-1], pl.LazyFrame(mixed())):
        np.testing.assert_allclose(encode_frame(other)[1], expected, atol=1e-6)


def test_new_rows_are_encoded_alike_and_may_hold_anything():
    encoder, matrix, _ = encode_frame(pl.DataFrame(mixed()))
    np.testing.assert_allclose(encoder.transform(pd.DataFrame(mixed())[:3]), matrix[:3], atol=1e-6)
    odd = pl.DataFrame({name: [None] for name in mixed()} | {"colour": ["mauve"]})
    assert np.isfinite(encoder.transform(odd)).all()


def test_a_category_of_many_values_stays_narrow_and_keeps_them_apart():
    matrix = encode_frame(pl.DataFrame({"town": [f"t{i // 2}" for i in range(4000)]}))[1]
    assert matrix.shape == (4000, 32)
    assert len(np.unique(matrix, axis=0)) == 2000


def test_columns_of_one_kind_keep_their_proportions():
    x = RANDOM.normal(size=(50, 3)) * [1, 2, 4]
    ratios = encode_frame(pd.DataFrame(x))[1] / x
    np.testing.assert_allclose(ratios, ratios[0, 0])


def test_a_frame_that_says_nothing_is_refused():
    with pytest.raises(ValueError, match="'a' is constant"):
        encode_frame(pl.DataFrame({"a": [1, 1, 1]}))


def test_a_minus_after_the_digits():
    assert cells.numbers(pl.Series(["1,200.5-", "3", "1-2"]), ".").to_list() == [-1200.5, 3, None]
