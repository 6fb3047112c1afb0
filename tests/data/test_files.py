"""A file gives the same arrays however it was saved, or a message that names the cause."""

import csv
import gzip
import io
import json
import pickle
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import virdsl
from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError, VirWarning
from virdsl.language.graph.build import build_graph
from virdsl.resources import resource_folder

PRIOR = "data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\n"
LINEAR = build_graph(PRIOR + "y ~ Normal(X @ b, sd=1)")
BINARY = build_graph(PRIOR + "y ~ Bernoulli(Phi(X @ b))")
SERIES = build_graph("data y[N]\nm ~ Normal(0, sd=1)\ny ~ Normal(m, sd=1)")


def delimited(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n", **options}).writerows(rows)
    return text.getvalue()


def each_cell(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def frame_of(rows):
    return pd.read_csv(io.StringIO(delimited(rows)))


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    frame = frame_of(rows)
    for row in [["A study"], [], [None, *frame], *([None, *row] for row in frame.itertuples(index=False))]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def archive(rows):
    file = io.BytesIO()
    np.savez(file, **{name: np.array(column.tolist()) for name, column in frame_of(rows).items()})
    return file.getvalue()


def r_frame(rows):
    columns = ", ".join(f"{name} = c({json.dumps(column.tolist())[1:-1]})" for name, column in frame_of(rows).items())
    return f'd <-\nstructure(list({columns}), class = "data.frame", row.names = c(NA, -{len(rows) - 1}L))\n'


def numbered(rows, header):
    return [[*header, *rows[0]], *([i, *row] for i, row in enumerate(rows[1:], 1))]


FORMS = {
    "plain.csv": delimited,
    "bom.csv": lambda rows: delimited(rows).encode("utf-8-sig"),
    "utf16.txt": lambda rows: delimited(rows, "\t", lineterminator="\r\n").encode("utf-16"),
    "utf16_unmarked.csv": lambda rows: delimited(rows).encode("utf-16-be"),
    "windows.csv": lambda rows: ("Étude – 1988\n" + delimited(rows)).encode("cp1252"),
    "mac.csv": lambda rows: delimited(rows, lineterminator="\r").rstrip(),
    "german.csv": lambda rows: delimited(each_cell(rows, lambda cell: cell.replace(".", ",")), ";"),
    "quoted_commas.csv": lambda rows: delimited(each_cell(rows, lambda cell: cell.replace(".", ","))),
    "declared.csv": lambda rows: "sep=;\n" + delimited(rows, ";"),
    "spaces.csv": lambda rows: delimited(each_cell(rows, lambda cell: f" {cell}\u00a0 ")),
    "aligned.txt": lambda rows: "\n".join("".join(cell.rjust(14) for cell in row) for row in rows),
    "upper.csv": lambda rows: delimited([[name.upper() for name in rows[0]], *rows[1:]]),
    "quoted.csv": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "title.csv": lambda rows: "Patients, 1988\nExported by the clinic\n\n" + delimited(rows) + "\nSource: a survey\n",
    "empty.csv": lambda rows: delimited([["", *r[:2], "", *r[2:], ""] for row in rows for r in (row, [""] * len(row))]),
    "r_index.csv": lambda rows: delimited(numbered(rows, [""])),
    "r_table.txt": lambda rows: delimited(numbered(rows, []), " "),
    "r_reread.csv": lambda rows: delimited(numbered(rows, ["X"])),
    "pandas_reread.csv": lambda rows: pd.read_csv(io.StringIO(frame_of(rows).to_csv())).to_csv(),
    "remarks.csv": lambda rows: delimited([[*rows[0], "seen", "notes"], *([*row, "checked", ""] for row in rows[1:])]),
    "id.csv": lambda rows: delimited(numbered(rows, ["ID"])),
    "data.tsv.gz": lambda rows: gzip.compress(delimited(rows, "\t").encode()),
    "data.xlsx": workbook,
    "data.parquet": lambda rows: frame_of(rows).set_axis(np.arange(len(rows) - 1)[::-1] ** 2).to_parquet(),
    "records.json": lambda rows: frame_of(rows).to_json(orient="records"),
    "split.json": lambda rows: frame_of(rows).to_json(orient="split"),
    "pandas.json": lambda rows: frame_of(rows).to_json(),
    "columns.json": lambda rows: json.dumps(frame_of(rows).to_dict("list")),
    "data.jsonl": lambda rows: frame_of(rows).to_json(orient="records", lines=True),
    "data.npz": archive,
    "data.R": r_frame,
}


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("example", "graph"), [("pima.csv", BINARY), ("diabetes.csv", LINEAR)])
def test_the_examples_bind_the_same_in_each_form(save, example, graph, form):
    with (resource_folder("model_library") / "data" / example).open() as file:
        rows = list(csv.reader(file))
    dataset = bind_data(graph, save(FORMS[form](rows), form), bind={"y": rows[0][-1]})
    np.testing.assert_array_equal(dataset.values["X"], [[float(cell) for cell in row[:-1]] for row in rows[1:]])
    response = [float({"Yes": 1, "No": 0}.get(row[-1], row[-1])) for row in rows[1:]]
    np.testing.assert_array_equal(dataset.values["y"], response)
    assert [name.lower() for name in dataset.labels["P"]] == rows[0][:-1]


@pytest.mark.parametrize(("example", "name"), [("pima.csv", "probit_ridge"), ("diabetes.csv", "lm_ridge")])
def test_the_examples_fit_the_same_in_each_form(save, example, name):
    with (resource_folder("model_library") / "data" / example).open() as file:
        rows = list(csv.reader(file))
    model, bind = virdsl.load(name), {"y": rows[0][-1]}
    expected = model.gibbs(example, bind=bind, draws=5, warmup=5, chains=1, seed=1).draws("b")
    for form, write in FORMS.items():
        fit = model.gibbs(save(write(rows), form), bind=bind, draws=5, warmup=5, chains=1, seed=1)
        np.testing.assert_array_equal(fit.draws("b"), expected, err_msg=form)


def test_a_bare_example_name_is_used_only_if_there_is_no_such_file(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)
    dataset = bind_data(BINARY, "pima.csv", bind={"y": "type"})
    assert dataset.sizes == {"N": 532, "P": 7}
    assert "example" in dataset.notes[0]
    save("a,type\n1,No\n2,Yes\n", "pima.csv")
    assert bind_data(BINARY, "pima.csv", bind={"y": "type"}).sizes == {"N": 2, "P": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('a,y\n"1,234.5",0\n"12,000",0\n7,0\n', [1234.5, 12000, 7]),
        ('a,y\n"1,234",0\n987,0\n', [1234, 987]),
        ("a;y\n1.234,5;0\n12.000;0\n−7;0\n", [1234.5, 12000, -7]),
        ("a;y\n1.234;0,5\n2.000;1\n", [1234, 2000]),
        ("a;y\n1.234;0.5\n2.000;1\n", [1.234, 2]),
        ("a;y\n1 234,5;0\n1'000;0\n1,5E-3;0\n", [1234.5, 1000, 0.0015]),
        ("a,y\nTRUE,0\nfalse,0\n", [1, 0]),
        (",a,y\nMazda,1,0\nFiat,2,0\n", [1, 2]),
        ("a,y\n1,2\n3,4\nTotal,6\n", [1, 3]),
    ],
)
def test_numbers_as_spreadsheets_write_them(save, text, expected):
    assert bind_data(LINEAR, save(text)).values["X"].ravel().tolist() == expected


@pytest.mark.parametrize("gap", ["", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "#N/A", ".", "?", "-"])
def test_spellings_of_a_missing_value(save, gap):
    for graph, (first, last) in ((LINEAR, "01"), (BINARY, ("no", "yes"))):
        dataset = bind_data(graph, save(f"a,y\n1,{first}\n2,{gap}\n3,{last}\n"))
        np.testing.assert_array_equal(dataset.values["y"], [0, np.nan, 1])
        assert dataset.missing == ("y",)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n1,5\n2\n-3,25\n", [1.5, 2, -3.25]),
        ("y\n1\n2\n\n4\n\n", [1, 2, np.nan, 4]),
        ("y\n\n1\n\n2\n\n4\n", [1, 2, 4]),
        ("My heights\n\ny\n1\n2\n", [1, 2]),
        ("1.5\n2.5\n", [1.5, 2.5]),
        (",0\n0,1.5\n1,2.5\n", [1.5, 2.5]),
    ],
)
def test_a_single_column(save, text, expected):
    np.testing.assert_array_equal(bind_data(SERIES, save(text)).values["y"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;y\n1,234;0\n2,000;1\n", r"row 1, column 'a' \(line 2 of .*could be 1234 or 1.234"),
        ("a;y\n1,5;0\n2.5;1\n", "one decimal mark"),
        (
            "Title\n\na,b,y\n1,1,0\n\n2,oops,1\n3,3,1\n",
            r"row 2, column 'b' \(line 6 of .*'oops', which is not a number",
        ),
        ("a,y\n1,0\n1_2,1\n3,1\n", "'1_2', which is not a number"),
        ("a,y\n1,0\n,1\n", r"row 2, column 'a' \(line 3 .* is missing.*drop_missing"),
        ("a,y\n1,0\n1e999,1\n", "row 2, column 'a' .* is inf"),
        ("a,y\n2020-01-02,0\n2020-01-03,1\n", "a date"),
        ("a,y\n10%,0\n20%,1\n", "plain number"),
        ("a,b,y\n1,2,0\n1,5,2,0\n1,2,3\n", "Line 3 .* has 4 cells, but line 1 has 3"),
        ("a,y\n1,5,0\n1,7,1\n2,5,1\n", "has 3 cells"),
        ("a,b,y\n1,2,0\n4,5,6\n1,2", "Line 4 .* has 2 cells"),
        ('a,y\n1,0\n2,"1\n3,1\n', "Line 3 .* quote"),
        ("a,a,y\n1,2,0\n", "more than one column named 'a'"),
        ("a,,y\n1,2,0\n3,4,1\n", "Column 2 .* has no name"),
        ("a,y\n", "no rows"),
        ("\n\n", "is empty"),
        ("a,outcome\n1,2\n", "needs data y.*\n.*a, outcome.*--bind y=COLUMN"),
        (b"\x1f\x8b\x08broken", "cannot be read"),
        (b"PK\x03\x04broken", "cannot be read"),
        (b"PAR1broken", "cannot be read"),
        (b"\x89PNG\r\n\x1a\n\x00\x01\x02 and so on", "not in a known format"),
        (pickle.dumps({"y": [1.0, 2.0]}, 4), "never loaded"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(save, content, message):
    with pytest.raises(DataError, match=message):
        bind_data(LINEAR, save(content))


def test_bad_json_and_paths(save, tmp_path):
    for text, message in (('{"y": [1,\n]}', "line 2"), ("[" * 100_000, "nested"), ('{"y": 1, "y": 2}', "repeats")):
        with pytest.raises(DataError, match=message):
            bind_data(SERIES, save(text, "data.json"))
    with pytest.raises(DataError, match=r"Did you mean 'data\.json'"):
        bind_data(SERIES, tmp_path / "dta.json")
    with pytest.raises(DataError, match="folder"):
        bind_data(SERIES, tmp_path)


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.savez(tmp_path / "data.npz", y=np.array([1, None], dtype=object))
    with pytest.raises(DataError, match="never loaded"):
        bind_data(SERIES, tmp_path / "data.npz")


def test_a_missing_extra_says_how_to_install_it(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match=r'pip install "\.\[excel\]"'):
        bind_data(SERIES, save(workbook([["y"], ["1"]]), "data.xlsx"))


def test_text_that_unpacks_past_the_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr("virdsl.data.formats.readers.MOST_TEXT_BYTES", 1000)
    with pytest.raises(DataError, match="Parquet"):
        bind_data(SERIES, save(gzip.compress(b"y\n" + b"1\n" * 1000), "data.csv.gz"))


@pytest.mark.parametrize("suffix", ["npy", "csv", "txt"])
def test_one_file_for_each_variable(tmp_path, suffix):
    arrays = {"X": np.random.default_rng(0).normal(size=(5, 3)), "y": np.arange(5.0)}
    for name, array in arrays.items():
        path = tmp_path / f"{name}.{suffix}"
        np.save(path, array) if suffix == "npy" else np.savetxt(path, array, delimiter="," if suffix == "csv" else " ")
    dataset = bind_data(LINEAR, [tmp_path / f"{name}.{suffix}" for name in arrays])
    for name, array in arrays.items():
        np.testing.assert_array_equal(dataset.values[name], array)


def test_two_tables_of_rows_are_joined_by_the_column_they_share(save):
    paths = [save("case,a\n7,1\n8,2\n9,3\n", "one.csv"), save("case,b,y\n9,30,0.3\n7,10,0.1\n8,20,0.2\n", "two.csv")]
    dataset = bind_data(LINEAR, paths)
    rows = {(*sorted(x), y) for x, y in zip(dataset.values["X"].tolist(), dataset.values["y"], strict=True)}
    assert rows == {(1, 10, 0.1), (2, 20, 0.2), (3, 30, 0.3)}
    save("case,b,y\n9,30,0.3\n7,10,0.1\n6,20,0.2\n", "two.csv")
    with pytest.raises(DataError, match="row named '6'"):
        bind_data(LINEAR, paths)


def test_a_stray_byte_leaves_the_rest_of_a_utf8_file_alone(save):
    dataset = bind_data(LINEAR, save("größe,".encode() + "café,y\n1,2,3\n".encode("cp1252")))
    assert dataset.labels["P"] == ("größe", "café")


@pytest.mark.parametrize("twin", ["Male", "male.", "ｍａｌｅ"])
def test_labels_that_nearly_match_get_a_warning(save, twin):
    with pytest.warns(VirWarning, match="different labels"):
        bind_data(LINEAR, save(f"sex,y\nmale,1\nfemale,2\n{twin},3\n"))
