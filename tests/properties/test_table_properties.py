"""What must hold for any table, in any format and into any other."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generated import cure, cut, scratch_folder, seeds
from hypothesis import given
from hypothesis import strategies as st

from cure_torch import impute

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

SUFFIXES = [".csv", ".tsv", ".csv.gz", ".xlsx", ".parquet", ".jsonl"]
WORDS = [
    "red",
    "green",
    "dark, blue",
    'a "quote"',
    "two\nlines",
    "héron",
    "=1+1",
    " padded ",
    "007",
]
COLUMNS = {
    "real": lambda signal: signal * 1e3,
    "rounded": lambda signal: signal.round(2),
    "tiny": lambda signal: signal * 1e-12,
    "narrow": lambda signal: signal.astype("f4"),
    "count": lambda signal: pd.array((10 * signal).round(), "Int64"),
    "large": lambda signal: pd.array((10 * signal).round(), "Int64") + 2**60,
    "flag": lambda signal: pd.array(signal > 0, "boolean"),
    "word": lambda signal: np.array(WORDS, object)[(3 * signal).astype(int) % len(WORDS)],
    "grade": lambda signal: pd.cut(signal, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"]),
    "day": lambda signal: pd.Timestamp("2020-01-01") + pd.to_timedelta((99 * signal).round(), "D"),
    "time": lambda signal: pd.to_datetime((1e6 * signal).round(), unit="s", utc=True).tz_convert(
        "Europe/Oslo"
    ),
    "span": lambda signal: pd.to_timedelta((1e3 * abs(signal)).round(), "s"),
    "constant": lambda signal: np.full(len(signal), 4.0),
    "empty": lambda signal: np.full(len(signal), np.nan),
}


@st.composite
def frames(draw):
    generator, count = np.random.default_rng(draw(seeds)), draw(st.integers(2, 40))
    names = draw(st.lists(st.sampled_from(sorted(COLUMNS)), min_size=1, max_size=4, unique=True))
    signal, share = generator.normal(size=count), draw(st.sampled_from([0, 0.1, 0.4]))
    columns = {"base": signal.round(3)}
    for name in names:
        column = pd.Series(COLUMNS[name](signal + generator.normal(0, 0.2, count)))
        columns[name] = column.mask(generator.random(count) < share)
    return pd.DataFrame(columns)


def write(frame, suffix):
    name = f"in{suffix}"
    if suffix == ".parquet":
        frame.to_parquet(name)
    elif suffix == ".jsonl":
        frame.to_json(name, orient="records", lines=True, date_format="iso", double_precision=15)
    elif suffix == ".xlsx":
        frame.drop(columns=["time"], errors="ignore").assign(more=frame["base"]).to_excel(
            name, index=False
        )
    else:
        frame.to_csv(name, index=False, sep="\t" if suffix == ".tsv" else ",")
    return name


def read(name):
    if name.endswith(".parquet"):
        return pd.read_parquet(name)
    if name.endswith(".jsonl"):
        return pd.DataFrame(map(json.loads, Path(name).read_text().splitlines()), dtype=object)
    if name.endswith(".xlsx"):
        return pd.read_excel(name, dtype=object)
    return pd.read_csv(name, dtype=str, sep="\t" if name.endswith(".tsv") else ",")


@given(frames(), st.sampled_from(SUFFIXES))
def test_a_table_changes_only_in_its_gaps_and_names_those_that_stay(frame, suffix):
    with scratch_folder():
        name = write(frame, suffix)
        run = cure("impute", name, "-o", f"out{suffix}")
        assert run.status == 0, run.err
        assert "The output" not in run.err
        before, after = read(name), read(f"out{suffix}")
        assert (list(after), len(after)) == (list(before), len(before))
        for column in before:
            known = before[column].notna()
            assert after[column][known].tolist() == before[column][known].tolist()
            assert after[column].notna().all() or repr(column) in run.err


@given(frames(), st.sampled_from(SUFFIXES), st.sampled_from(SUFFIXES))
def test_a_conversion_keeps_the_records_and_their_numbers(frame, suffix, target):
    with scratch_folder():
        run = cure("impute", write(frame, suffix), "-o", f"out{target}", "--std", f"std{target}")
        assert run.status == 0, run.err
        numbers = read(f"out{target}")["base"]
        np.testing.assert_allclose(numbers.astype(float), frame["base"], atol=1e-12)
        assert target.startswith((".csv", ".tsv")) or not isinstance(numbers[0], str)


@given(frames())
def test_the_function_fills_a_frame_as_the_command_does(frame):
    with scratch_folder():
        assert cure("impute", write(frame, ".parquet"), "-o", "out.parquet").status == 0
        pd.testing.assert_frame_equal(impute(read("in.parquet")), read("out.parquet"))


@given(frames(), st.sampled_from(SUFFIXES), st.floats(0, 1))
def test_a_table_that_is_cut_short_gives_a_result_or_an_error_that_names_it(frame, suffix, share):
    with scratch_folder():
        run = cure("impute", cut(write(frame, suffix), share), "-o", f"out{suffix}")
        assert run.is_refused("cut-in") != Path(f"out{suffix}").exists()
