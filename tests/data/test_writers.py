"""What pandas, Polars, Arrow, openpyxl and R write is read as they meant it."""

import bz2
import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError, VirWarning
from virdsl.language.graph.build import build_graph

LINEAR = build_graph("data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\ny ~ Normal(X @ b, sd=1)")
GROUPS = build_graph("data g[N] in J\ndata y[N]\na[J] ~ Normal(0, sd=1)\ny ~ Normal(a[g], sd=1)")
BY_GROUP = build_graph("data g[N] in J\ndata u[J]\ndata y[N]\nc ~ Normal(0, sd=1)\ny ~ Normal(c * u[g], sd=1)")
Y = [0.5, 1.5, 2.5, 3.5]


def r_frame(path, column):
    path.write_text(
        f'structure(list(g = {column}, y = c(0.5, 1.5, 2.5, 3.5)), class = "data.frame", row.names = c(NA, -4L))'
    )
    return path


def forms(frame, folder):
    yield frame
    yield pl.from_pandas(frame)
    yield pa.Table.from_pandas(frame)
    for name, write in {
        "pandas.parquet": frame.to_parquet,
        "polars.parquet": pl.from_pandas(frame).write_parquet,
        "d.feather": frame.to_feather,
        "d.json": lambda path: frame.to_json(path, orient="table", date_format="iso"),
    }.items():
        write(folder / name)
        yield folder / name


def sheet(path, rows, merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(path)
    return path


TIMES = {
    "dates": (
        pd.to_datetime(["2020-01-02", "2020-01-01"] * 2),
        'structure(c(18263, 18262, 18263, 18262), class = "Date")',
        ("2020-01-01", "2020-01-02"),
    ),
    "times": (
        pd.to_datetime(["2020-01-01 10:00:30", "2020-01-01 00:00:00"] * 2),
        'structure(c(1577872830, 1577836800, 1577872830, 1577836800), class = c("POSIXct", "POSIXt"), tzone = "")',
        ("2020-01-01", "2020-01-01 10:00:30"),
    ),
    "zoned": (
        pd.to_datetime(["2020-01-01 11:00:30", "2020-01-01 01:00:00"] * 2).tz_localize("Europe/Paris"),
        'structure(c(1577872830, 1577836800, 1577872830, 1577836800), class = "POSIXct", tzone = "Europe/Paris")',
        ("2020-01-01", "2020-01-01 10:00:30"),
    ),
    "durations": (
        pd.to_timedelta([252, 48] * 2, "h"),
        'structure(c(252, 48, 252, 48), class = "difftime", units = "hours")',
        ("2 days", "10 days 12:00:00"),
    ),
}


@pytest.mark.parametrize("kind", TIMES)
def test_one_rule_for_times_in_every_format(kind, tmp_path):
    values, in_r, labels = TIMES[kind]
    frame = pd.DataFrame({"g": values, "y": Y})
    given = [*forms(frame, tmp_path), r_frame(tmp_path / "d.R", in_r), frame.astype(object).to_dict("records")]
    if kind != "zoned":
        given.append(sheet(tmp_path / "d.xlsx", [["g", "y"], *frame.astype(object).to_numpy().tolist()]))
    frame.to_csv(tmp_path / "d.csv")
    for data in (*given, tmp_path / "d.csv"):
        found = bind_data(GROUPS, data)
        assert [found.labels["J"][code - 1] for code in found.values["g"]] == [labels[1], labels[0]] * 2
        assert found.labels["J"] == labels or (kind, str(data)[-4:]) == ("durations", ".csv")  # text sorts as spelt
        with pytest.raises(DataError, match=r"column 'g'.* a date, .*plain number"):
            bind_data(LINEAR, data)


def test_periods_and_times_of_day_are_labels_and_no_predictors(tmp_path):
    quarters = pd.DataFrame({"g": pd.period_range("2020Q4", periods=2, freq="Q").repeat(2), "y": Y})
    quarters.to_parquet(tmp_path / "d.parquet")
    clock = pl.DataFrame({"g": [datetime.time(9), datetime.time(10, 30)] * 2, "y": Y})
    for data in (quarters, tmp_path / "d.parquet", clock):
        assert bind_data(GROUPS, data).labels["J"] in (("2020Q4", "2021Q1"), ("09:00:00", "10:30:00"))
        with pytest.raises(DataError, match="plain number"):
            bind_data(LINEAR, data)


def test_categories_survive_every_format(tmp_path):
    words = pd.DataFrame({"t": pd.Categorical(list("abca"), list("cbad")), "y": Y})
    words.to_parquet(tmp_path / "words.parquet")
    numbers = words.assign(t=pd.Categorical([10, 2, 3, 10]))
    numbers.to_parquet(tmp_path / "numbers.parquet")
    enum = pl.DataFrame({"t": pl.Series(list("abca"), dtype=pl.Enum(list("cbad"))), "y": Y})
    enum.write_parquet(tmp_path / "enum.parquet")
    unordered = pl.DataFrame({"t": pl.Series(["10", "2", "3", "10"], dtype=pl.Categorical), "y": Y})
    unordered.write_parquet(tmp_path / "unordered.parquet")
    for data in (words, enum, tmp_path / "words.parquet", tmp_path / "enum.parquet"):
        assert bind_data(LINEAR, data).labels["P"] == ("t=b", "t=a")
    for data in (numbers, unordered, tmp_path / "numbers.parquet", tmp_path / "unordered.parquet"):
        assert bind_data(LINEAR, data).labels["P"] == ("t=3", "t=10")


def test_vast_integers_stay_apart_beside_a_missing_one(tmp_path):
    labels = [2**60 + 1, 2**60 + 2, None, 2**60 + 3]
    table = pa.table({"g": labels, "y": Y})
    pq.write_table(table, tmp_path / "d.parquet")
    (tmp_path / "parts").mkdir()
    for start in (0, 2):
        pq.write_table(table[start : start + 2], tmp_path / "parts" / f"{start}.parquet")
    wide = pl.DataFrame({"g": pl.Series(labels, dtype=pl.Int128), "y": Y})
    listed = {"g": [label or np.nan for label in labels], "y": Y}
    for data in (table, pl.from_arrow(table), wide, listed, tmp_path / "d.parquet", tmp_path / "parts"):
        assert bind_data(GROUPS, data, drop_missing=True).labels["J"] == tuple(str(n) for n in labels if n)
    with pytest.warns(VirWarning, match="may have become one"):
        bind_data(GROUPS, table.to_pandas(), drop_missing=True)


def test_a_column_of_lists_is_an_error_only_if_it_is_used():
    for column in (
        pl.Series([[1], [2], [1], [2]]),
        pl.Series([{"a": 1}, {"a": 2}] * 2),
        pl.Series([[1, 2]] * 2 + [[2, 1]] * 2, dtype=pl.Array(pl.Int8, 2)),
    ):
        frame = pl.DataFrame({"t": column, "x": Y, "y": Y})
        assert bind_data(LINEAR, frame, bind={"X": "x"}).sizes["P"] == 1
        with pytest.raises(DataError, match="Column 't'"):
            bind_data(LINEAR, frame)


def test_xarray_is_matched_by_its_coordinates():
    xarray = pytest.importorskip("xarray")
    u = xarray.DataArray([1.0, 2.0], coords={"site": ["south", "north"]})
    data = {"g": ["north", "south"] * 2, "y": xarray.DataArray(Y), "u": u}
    assert bind_data(BY_GROUP, data).values["u"].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("#REF!", "spreadsheet error '#REF!'"), ("#WERT!", "error"), ("=A2", "formula with no saved")],
)
def test_a_failed_or_unmade_calculation_is_no_label_and_no_gap(cell, message, tmp_path):
    for graph, column in ((GROUPS, ["a", cell, "b", "a"]), (LINEAR, ["a", cell, "b", "a"]), (LINEAR, [cell] * 4)):
        path = sheet(tmp_path / "d.xlsx", [["g", "x", "y"], *zip(column, Y, Y, strict=True)])
        with pytest.raises(DataError, match=f"column 'g' .sheet row [23].*{message}"):
            bind_data(graph, path, drop_missing=True)
    assert bind_data(LINEAR, path, bind={"X": "x"}).sizes["N"] == 4


@pytest.mark.parametrize(("saved", "recalculate"), [(b"7", True), (b"0", False), (b"0", True)])
def test_a_formula_gives_its_saved_value_unless_that_is_a_placeholder(saved, recalculate, tmp_path):
    written = zipfile.ZipFile(sheet(tmp_path / "in.xlsx", [["x", "y"], [1, 2], ["=A2", 3]]))
    with zipfile.ZipFile(path := tmp_path / "out.xlsx", "w") as changed:
        for name in written.namelist():
            text = written.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>%s</v>" % saved)
            changed.writestr(name, text if recalculate else text.replace(b'fullCalcOnLoad="1"', b""))
    if (saved, recalculate) == (b"0", True):
        with pytest.raises(DataError, match="formula"):
            bind_data(LINEAR, path)
    else:
        assert bind_data(LINEAR, path).values["X"][1, 0] == float(saved)


def test_a_merged_cell_belongs_to_each_of_its_rows(tmp_path):
    path = sheet(tmp_path / "d.xlsx", [["g", "y"], ["a", 1], [None, 2], ["b", 3]], merge="A2:A3")
    assert bind_data(GROUPS, path, drop_missing=True).values["g"].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.csv", '"x" "y"\n1.5 2\n3 4\n2.5 6\n'),
        ("d.csv", "x  y\n1.5 2\n3   4\n2.5 6\n"),
        ("d.csv", '"x" "y"\n"9" 1,5 2\n"2" 3 4\n"5" 2,5 6\n'),
        ("d.txt", '"x" "y"\n"9" 1.5 2\n"2" 3 4\n"9.1" 2.5 6\n'),
        ("d.tsv", "x\ty\n9\t1.5\t2\n2\t3\t4\n5\t2.5\t6\n"),
        ("d.csv", '"x","y"\n"9",1.5,2\n"2",3,4\n"5",2.5,6\n'),
        (
            "d.R",
            'structure(list(x = structure(c(0x1.8p+0, 3, 2.5), dim = c(3L, 1L), "`scaled:center`" = 1), '
            "y = as.integer(c(2, 4, 6))), "
            'formula = y ~ x | g(a, "b)"), FUN = function (x, ...) {\nmax(x)\n}, '
            'class = "data.frame", row.names = c(NA, -3L), '
            ".internal.selfref = <pointer: 0x55d0>)",
        ),
        ("d.R", "f <-\nfunction (x) \n{\n  y <- x\n}\nX <- matrix(c(1.5, 3, 2.5), ncol = 1)\ny <- c(rep(2, 1), 4, 6,)"),
    ],
)
def test_tables_as_r_writes_them(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    values = bind_data(LINEAR, tmp_path / name).values
    assert (values["X"].tolist(), values["y"].tolist()) == ([[1.5], [3], [2.5]], [2, 4, 6])


def test_the_names_of_r_arrays_match_them_to_groups(tmp_path):
    start = 'g <- c("b\\u00e9", "a")\ny <- 1:2\nu <- structure'
    (path := tmp_path / "d.R").write_text(start + '(c(5, 7), dim = 2L, dimnames = list(g = c("b\\xc3\\xa9", "a")))')
    assert bind_data(BY_GROUP, path).values["u"].tolist() == [7, 5]
    for axes, rest in (("J, 2", ""), ("J, 2, 1", ", 1")):
        names = 'c("bé", "a"), NULL' + ", NULL" * bool(rest)
        path.write_text(start + f"(1:4, dim = c(2, 2{rest}), dimnames = list({names}))", encoding="utf-8")
        graph = build_graph(f"data g[N] in J\ndata u[{axes}]\ndata y[N]\nc ~ Flat()\ny ~ Normal(c, sd=1)")
        assert bind_data(graph, path).values["u"].ravel().tolist() == [2, 4, 1, 3]


def test_compressed_at_any_level_or_zipped(tmp_path):
    frame = pd.DataFrame({"x": Y, "y": Y})
    frame.to_csv(tmp_path / "d.zip")
    for level in (1, 5):
        (tmp_path / f"{level}.csv.bz2").write_bytes(bz2.compress(frame.to_csv().encode(), level))
    assert [bind_data(LINEAR, path).values["y"].tolist() for path in tmp_path.iterdir()] == [Y] * 3
