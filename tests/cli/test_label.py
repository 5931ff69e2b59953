import csv
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import polars
import pytest
import scipy.io
from PIL import Image
from samples import blobs
from sklearn.datasets import load_sample_images

X, TRUTH, LABELS = blobs((25, 25, 25), width=3, gap=7)
NAMES = np.array(["007", "NA", "café"])
HEADER = ["id", "a", "b", "c", "label"]
ROWS = [
    [f"r{i}", *(f"{v:.4f}" for v in x), NAMES[y] if y >= 0 else ""]
    for i, (x, y) in enumerate(zip(X, LABELS, strict=True))
]


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


CLEAN = as_text([HEADER, *ROWS])
EXPECTED = NAMES[TRUTH].tolist()


@pytest.fixture
def label(cure):
    def call(content, *flags, source="in.csv", output="out.csv"):
        if content is not None:
            Path(source).write_bytes(content if isinstance(content, bytes) else content.encode())
        return cure("label", source, "-o", output, "--ignore", "id", "--overwrite", *flags)

    return call


def cells(path="out.csv", encoding="utf-8", delimiter=","):
    return list(csv.reader(io.StringIO(Path(path).read_text(encoding)), delimiter=delimiter))


def test_every_row_and_cell_is_kept_and_the_result_is_added(label):
    assert label(CLEAN, "--suggest", 3).status == 0
    header, *rows = cells()
    assert header == [*HEADER, "predicted_label", "confidence", "given", "label_next", "suspect"]
    assert [row[:5] for row in rows] == ROWS
    assert [row[5] for row in rows] == EXPECTED
    assert all(1 / 3 < float(row[6]) <= 1 for row in rows)
    assert [row[7] == "true" for row in rows] == (LABELS >= 0).tolist()
    assert sorted(row[8] for row in rows if row[8]) == ["1", "2", "3"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "encoding", "delimiter"),
    [
        (CLEAN, "utf-8-sig", ","),
        (CLEAN.replace(",", "\t"), "utf-16", "\t"),
        (CLEAN, "utf-16-be", ","),
        (CLEAN, "cp1252", ","),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8", ";"),
        (CLEAN.replace("\n", "\r\n"), "utf-8", ","),
        (CLEAN.replace("\n", "\r"), "utf-8", ","),
        ("Survey, 2020\n\n" + CLEAN.replace("r7,", ",,,,\n\nr7,") + "\n", "utf-8", ","),
        (CLEAN.replace("label", " Label ").replace("id", "ID", 1), "utf-8", ","),
    ],
    ids=[
        "mark",
        "UTF-16",
        "UTF-16 unmarked",
        "Windows",
        "semicolons",
        "CRLF",
        "CR",
        "title and gaps",
        "header",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_result(label, text, encoding, delimiter):
    label(CLEAN, output="clean.csv")
    assert label(text.encode(encoding)).status == 0
    rows = cells("out.csv", encoding, delimiter)
    assert [row[:5] for row in rows] == cells("in.csv", encoding, delimiter)
    added = [[cell.replace(",", ".") for cell in row[5:]] for row in rows if len(row) > 5]
    assert added == [row[5:] for row in cells("clean.csv")]


def test_parquet_keeps_its_types(label):
    frame = polars.read_csv(
        CLEAN.encode(), schema_overrides={"label": polars.String, "a": polars.Float32}
    )
    frame.write_parquet("in.parquet")
    assert label(None, source="in.parquet", output="out.parquet").status == 0
    result = polars.read_parquet("out.parquet")
    assert result.select(HEADER).equals(frame)
    assert (result["a"].dtype, result["predicted_label"].to_list()) == (polars.Float32, EXPECTED)


def test_a_workbook_keeps_its_other_sheets(label):
    book = openpyxl.Workbook()
    book.active["A1"] = "notes"
    sheet = book.create_sheet("data")
    for row in [
        HEADER,
        *([name, *map(float, numbers), given or None] for name, *numbers, given in ROWS),
    ]:
        sheet.append(row)
    book.save("in.xlsx")
    assert label(None, source="in.xlsx", output="out.xlsx").status == 0
    result = openpyxl.load_workbook("out.xlsx")
    assert result["Sheet"]["A1"].value == "notes"
    assert [cell.value for cell in result["data"]["F"][1:]] == EXPECTED


def test_text_never_becomes_a_formula(label):
    text = CLEAN.replace("NA", "=1+1")
    assert label(text, output="out.xlsx").status == 0
    written = [
        cell
        for row in openpyxl.load_workbook("out.xlsx").active
        for cell in row
        if cell.value == "=1+1"
    ]
    assert {cell.data_type for cell in written} == {"s"}
    assert "will not run them as formulas" in label(text).err
    assert cells()[30][5] == "'=1+1"


def test_row_numbers_and_totals_are_pointed_out(label):
    assert "If it is a total" in label("id,a,label\nx,1,p\ny,2.5,\nz,4,q\nall,7.5,\n").err
    rows = "".join(f"x,{n},{n % 3},{n % 3}\n" for n in range(12))
    assert "'n' counts the rows" in label("id,n,a,label\n" + rows).err


def test_a_wide_column_does_not_swamp_the_rest_unannounced(label):
    noise = np.random.default_rng(0).normal(0, 1e4, 75)
    text = "".join(
        f"{line},{value}\n"
        for line, value in zip(CLEAN.splitlines(), ["income", *noise], strict=True)
    )
    assert "'income' spans" in label(text).err
    assert np.mean([row[6] == name for row, name in zip(cells()[1:], EXPECTED, strict=True)]) > 0.95
    assert "will swamp" in label(text, "--scale", "none").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("r3,", '"r3,'), "broken quotes"),
        ('id,a,label\nx,"1,234",p\ny,"2,345",\n', "row 2, column 'a': '1,234' is ambiguous"),
        ("id,a,label\nx,1,p\ny,2,5,\nz,2,q,7\n", "row 4, column 4: the row has more cells"),
        (CLEAN.replace("label", "class"), "no column named 'label'"),
        ("id,a,label\nx,1,\n", "There are no labels"),
        ("", "no column named 'label'"),
    ],
    ids=["quotes", "ambiguous", "long row", "no column", "no labels", "no content"],
)
def test_a_fault_is_named_with_its_place(label, text, message):
    status, _, err = label(text)
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_arrays(cure):
    np.savez("in.npz", points=X, classes=LABELS)
    scipy.io.savemat("in.mat", {"X": X, "Y": LABELS[:, None]})
    np.save("x.npy", X)
    np.save("y.npy", LABELS)
    assert cure("label", "in.npz", "-o", "out.npz").status == 0
    assert cure("label", "in.mat", "-o", "out.mat").status == 0
    assert cure("label", "x.npy", "--labels", "y.npy", "-o", "out.npy").status == 0
    for found in (
        np.load("out.npz")["labels"],
        scipy.io.loadmat("out.mat")["labels"][:, 0],
        np.load("out.npy"),
    ):
        np.testing.assert_array_equal(found, TRUTH)
    assert "exists already" in cure("label", "in.npz", "-o", "in.npz").err
    np.savez("pickled.npz", x=X, y=LABELS.astype(object))
    assert "pickled" in cure("label", "pickled.npz", "-o", "never.npz").err


@pytest.mark.slow
@pytest.mark.parametrize("model", [[], ["--model", "pixels"]], ids=["dinov2", "pixels"])
def test_an_image_folder(cure, model):
    for name, photograph in zip(("temple", "flower"), load_sample_images().images, strict=True):
        Path("in", name).mkdir(parents=True)
        for i in range(8):
            crop = Image.fromarray(photograph[60 + 5 * i :, 100 + 7 * i :][:300, :300])
            crop.save(f"in/{name + '/' if i == 0 else ''}{name}{i}.jpg")
    Path("in/broken.png").write_text("no picture")
    Path("examples.csv").write_text("File,Label\ntemple3.jpg,temple\nin/flower4.jpg,flower\n")
    for examples in ([], ["--labels", "examples.csv"]):
        status, out, err = cure(
            "label", "in", "-o", "out.csv", "--overwrite", "--json", *model, *examples
        )
        assert (status, json.loads(out)["rows"], json.loads(out)["given"]) == (1, 16, 2)
        assert "broken.png" in err
        assert all(file.startswith(found) and found for file, found, *_ in cells()[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (("цапля", "выдра", "горностай"), "cp1251"),
        (("アオサギ", "かわうそ", "鼬の仲間"), "cp932"),
        (("苍鹭", "水獭", "白色的动物"), "gb18030"),
        (("왜가리", "수달", "족제비"), "cp949"),
        (("héron", "Müller", "niño"), "cp1252"),
    ],
)
def test_legacy_encodings(label, names, encoding):
    rows = [[*row[:4], names[y] if y >= 0 else ""] for row, y in zip(ROWS, LABELS, strict=True)]
    run = label(as_text([HEADER, *rows]).encode(encoding), output="out.parquet")
    assert "--encoding" in run.err
    assert polars.read_parquet("out.parquet")["predicted_label"].to_list() == [
        names[y] for y in TRUTH
    ]


def test_units_totals_footnotes_and_a_second_header_are_kept_but_not_labelled(label):
    notes = [["", "mm", "m/s", "", ""], HEADER, ["Total", "1", "2", "3", ""], ["Source: a survey"]]
    notes[-1] += [""] * 4
    label(CLEAN, output="clean.csv")
    assert label(as_text([HEADER, notes[0], *ROWS[:9], HEADER, *ROWS[9:], *notes[2:]])).status == 0
    assert [row for row in cells() if len(row) > 5] == cells("clean.csv")
    assert [row for row in cells() if len(row) <= 5] == notes


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["n/a", "", "#REF!", "broken"])
def test_a_cell_that_is_no_number_is_a_gap(label, cell):
    run = label(CLEAN.replace(ROWS[3][2], cell))
    assert "numbers: a, b, c" in run.err
    assert ("'b' has 1 unreadable" in run.err) == (cell == "broken")
    assert [row[5] for row in cells()[1:]] == EXPECTED


def with_labels(texts):
    return as_text([HEADER, *([*row[:4], text] for row, text in zip(ROWS, texts, strict=True))])


def test_markers_of_no_label(label):
    def marked(*markers):
        return with_labels(
            "pqr"[y] if y >= 0 else markers[row % len(markers)] for row, y in enumerate(LABELS)
        )

    assert "'?' and 'N/A'" in label(marked("?", "N/A")).err
    expected = [row[5:] for row in cells()]
    assert [row[0] for row in expected[1:]] == ["pqr"[y] for y in TRUTH]
    assert label(marked("unknown")).status == 2
    assert "--unlabelled unknown" in label(marked("unknown")).err
    assert "Every row has a label already" in label(marked("later")).err
    label(marked("later", "-1"), "--unlabelled", "later", "--unlabelled", "-1")
    assert [row[5:] for row in cells()] == expected
    Path("one.toml").write_text("unlabelled = -1")
    label(marked("-1"), "--config", "one.toml")
    assert [row[5:] for row in cells()] == expected


def test_spellings_of_one_class_are_merged(label):
    spellings = iter(["Cat", "cat ", "1", "1.0", "a", "A"])
    run = label(with_labels(next(spellings) if y >= 0 else "" for y in LABELS), "--json")
    assert json.loads(run.out)["classes"] == ["1", "A", "Cat", "a"]
    assert "'cat' are taken for 'Cat'" in run.err


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_the_output_runs_again(label, suffix):
    def again(source, output, *flags):
        assert label(None, *flags, source=source, output=output).status == 0

    label(CLEAN.replace(",c,", ",confidence,"), "--suggest", 2, output="first" + suffix)
    again("first" + suffix, "second" + suffix)
    again("second" + suffix, "out.csv", "--suggest", 3)
    header, *rows = cells()
    assert header[5:] == ["predicted_label", "confidence_2", "given", "label_next", "suspect"]
    for row, given in zip(rows, ROWS, strict=True):  # In a typed format, 8.3040 becomes 8.304.
        assert (row[0], row[4]) == (given[0], given[4])
        assert list(map(float, row[1:4])) == list(map(float, given[1:4]))
    assert [row[5] for row in rows] == EXPECTED
    assert sorted(row[8] for row in rows if row[8]) == ["1", "2", "3"]


def test_a_wrong_label_is_reported(label):
    texts = ["pqr"[y] if row % 3 == 0 else "" for row, y in enumerate(TRUTH)]
    texts[6] = "r"
    assert "The most doubtful: rows 8" in label(with_labels(texts)).out
    assert [row[0] for row in cells() if row[8] == "1"] == ["r6"]


def test_regression(label):
    truth = X @ [1, 2, 3]
    text = with_labels(f"${value:.2f}" if row % 3 == 0 else "" for row, value in enumerate(truth))
    assert label(text, "--regression", "--suggest", 2).status == 0
    assert np.std([float(row[5]) for row in cells()[1:]] - truth) < 0.5
    assert "--regression" in label(text.replace("$", "")).err
    assert "row 2, column 'label'" in label(text.replace("$", "about ", 1), "--regression").err


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ngrams", "sentence-transformers/all-MiniLM-L6-v2"])
def test_prose(label, model):
    topics = [("rain", "snow", "wind", "storm"), ("bread", "soup", "cheese", "pasta")]
    generator = np.random.default_rng(0)
    rows = [
        [i, "we had {} and then {} on day {}".format(*generator.choice(topics[i % 2], 2), i), i % 2]
        for i in range(80)
    ]
    given = [[*row[:2], row[2] if row[0] < 16 else ""] for row in rows]
    assert "text: diary" in label(as_text([["id", "diary", "label"], *given]), "--model", model).err
    assert np.mean([int(row[3]) == int(row[0]) % 2 for row in cells()[1:]]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "column", "said"),
    [
        ("titanic", "survived", "'alive' gives the label away"),
        ("wisc_bc_data", "diagnosis", "'id' is an id"),
        ("mpg", "origin", "text: name"),
    ],
)
def test_public_tables_run_as_they_are(cure, data, name, column, said):
    run = cure("label", data / "tables" / f"{name}.csv", "--label-column", column, "-o", "out.csv")
    assert run.status == 0
    assert said in run.err
