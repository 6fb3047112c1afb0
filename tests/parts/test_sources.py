"""Each kind of source is read as it would be whole, and its bad rows are found."""

import numpy as np
import pandas as pd
import pytest
from parts_support import PREDICTORS, assert_same, rows, write_parts

import virdsl
from virdsl.data.parts import choice
from virdsl.data.parts.moments import moments_of
from virdsl.runtime.squares import SumOfSquares

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
STEPS = {"max_iter": 3, "rel_tol": 0, "seed": 3}


def linear(data, **options):
    return virdsl.load("lm_hs").cavi(data, **STEPS, **options)


def assert_streams(data, **options):
    found, expected = linear(data, stream=True, **options), linear(data, stream=False, **options)
    assert_same(found, expected)
    assert "read whole" not in repr(found)


@pytest.mark.parametrize(
    "layout",
    [{}, {"sep": ";", "decimal": ","}, {"index": True, "lineterminator": "\r\n", "encoding": "utf-8-sig"}],
    ids=["plain", "european", "windows"],
)
def test_csv_with_a_sorted_text_column(layout, tmp_path):
    frame = rows().replace({"group": {"g3": 'on "two",\nlines'}})
    frame.to_csv(tmp_path / "rows.csv", **{"index": False, **layout})
    assert_streams(tmp_path / "rows.csv")


def test_csv_with_blank_lines_odd_cells_and_no_last_line_end(tmp_path):
    frame = rows().astype({"b": object})
    frame.loc[[7, 450], "b"] = ["NA", "n/a"]
    (tmp_path / "rows.csv").write_text(frame.to_csv(index=False).replace("g2\n", "g2\n\n").rstrip())
    assert_streams(tmp_path / "rows.csv", drop_missing=True)


def test_npy_files_and_memory_maps(tmp_path):
    x, y = rows()[PREDICTORS].to_numpy(), rows()["y"].to_numpy()
    np.save(tmp_path / "X.npy", np.asfortranarray(x))
    np.save(tmp_path / "y.npy", y)
    assert_streams([tmp_path / "X.npy", tmp_path / "y.npy"])
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_streams({"X": mapped, "y": y})
    assert_streams({"X": mapped[100:], "y": y[100:]})


def test_dask_collections_with_no_cluster():
    import dask.array as da
    import dask.dataframe as dd

    frame = rows(by="a")[[*PREDICTORS, "y"]]
    lazy = dd.from_pandas(frame, npartitions=4)
    assert_same(linear(lazy[lazy["a"] < 0]), linear(frame[frame["a"] < 0]))  # the first partition is empty
    x, y = frame[PREDICTORS].to_numpy(), frame["y"].to_numpy()
    arrays = {"X": da.from_array(x, ((3, 0, 300, 200), 2)), "y": da.from_array(y, 400)}
    assert_same(linear(arrays), linear({"X": x, "y": y}))


def test_labels_of_dropped_rows_vanish_and_groups_have_their_own_table(tmp_path):
    model = virdsl.parse("""
        data y[N]
        data group[N] in J
        data size[J]
        y ~ Normal(a[group], sd=1)
        a[J] ~ Normal(b * (size - mean(size)), sd=1)
        b ~ Normal(0, sd=1)
    """)
    frame = rows()[["y", "group"]]
    groups = pd.DataFrame({"group": [f"g{j}" for j in range(8, 0, -1)], "size": np.arange(8.0) ** 2})
    groups.to_csv(tmp_path / "groups.csv", index=False)
    found = model.cavi([write_parts(frame, tmp_path / "rows"), tmp_path / "groups.csv"], **STEPS)
    whole = model.cavi([frame, groups], **STEPS)
    ours, theirs = found.summary(), whole.summary()
    pd.testing.assert_frame_equal(ours.drop("a[g8]"), theirs.drop("a[g8]"), rtol=1e-8, atol=1e-10)
    # No row reads g8. A fit in memory draws it afterwards, so there its mean has a Monte Carlo error.
    assert ours.loc["a[g8]", "mean"] == pytest.approx(found.mean("b") * -groups["size"].mean(), rel=1e-8)
    error = ours.loc["a[g8]", "sd"] / np.sqrt(whole.draws("a").size / 8)
    assert theirs.loc["a[g8]", "mean"] == pytest.approx(ours.loc["a[g8]", "mean"], abs=4 * error)

    frame, model = rows(), virdsl.load("varying_intercept")
    frame.loc[frame["group"] >= "g5", "a"] = np.nan
    options = {"bind": {"X": PREDICTORS}, "drop_missing": True, **STEPS}
    assert_same(model.cavi(frame, stream=True, **options), model.cavi(frame, **options))


def test_a_hive_folder_gives_its_column(tmp_path):
    rows().to_parquet(tmp_path / "rows", partition_cols=["group"])
    model, options = virdsl.load("varying_intercept"), {"bind": {"X": PREDICTORS}, **STEPS}
    assert_same(model.cavi(tmp_path / "rows", **options), model.cavi(rows(), **options))


@pytest.mark.parametrize(("value", "problem"), [(np.nan, "is missing"), (np.inf, "is inf")])
def test_a_bad_row_in_a_late_file(value, problem, tmp_path):
    frame = rows()
    frame.loc[333 + 160, "b"] = value
    with pytest.raises(virdsl.DataError, match=rf"X at row 161, column 'b' \(in .*part-13.parquet\) {problem}"):
        linear(write_parts(frame, tmp_path / "rows"))


def test_a_stray_label_in_a_late_file(tmp_path):
    frame = rows()
    frame.loc[333 + 9, "answer"] = "perhaps"
    with pytest.raises(virdsl.DataError, match=r"row 10, column 'answer' \(in .*part-13.parquet\) is 'perhaps'"):
        virdsl.load("probit_hs").cavi(write_parts(frame, tmp_path / "rows"), bind={"y": "answer", "X": PREDICTORS})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,oops,2,3", r"row 480, column 'b' \(line 481 of .*rows.csv\) is 'oops'"),
        ("1,2", r"Line 481 of .*rows.csv has 2 cells"),
        ('1,"2,3,4', r"Line 481 of .*rows.csv opens a quote"),
    ],
)
def test_a_bad_line_late_in_a_csv(line, message, tmp_path):
    lines = rows()[[*PREDICTORS, "y"]].to_csv(index=False).splitlines()
    (tmp_path / "rows.csv").write_text("\n".join([*lines[:480], line, *lines[480:]]))
    with pytest.raises(virdsl.DataError, match=message):
        linear(tmp_path / "rows.csv", stream=True)


def test_values_are_checked_before_and_after_the_statistics_are_known():
    model = virdsl.parse("""
        data x[N]
        data y[N]
        const shape = 1
        y ~ Poisson(rate * sqrt(x - mean(x) + 2))
        rate ~ Gamma(shape, rate=1)
    """)
    good, bad = np.ones(400), np.where(np.arange(400) == 390, -5, 1)
    for data, message in (({"y": bad}, "y at row 391"), ({"x": bad}, "x at row 391"), ({"shape": -1}, "positive")):
        with pytest.raises(virdsl.DataError, match=message):
            model.cavi({"x": good, "y": good, **data}, stream=True)


def test_checks_that_need_all_the_rows(tmp_path):
    frame = rows()[[*PREDICTORS, "y"]]
    with pytest.raises(virdsl.DataError, match=r"Column 'c' of X is constant \(always 0.1\)"):
        linear(frame.assign(c=0.1), stream=True)
    with pytest.raises(virdsl.DataError, match=r"503 rows, but y has 502|502 rows, but X has 503"):
        linear({"X": frame[PREDICTORS].to_numpy(), "y": frame["y"].to_numpy()[1:]}, stream=True)
    with pytest.raises(virdsl.DataError, match="given as 500"):
        linear([frame, {"N": 500}], stream=True)
    folder = write_parts(frame, tmp_path / "rows")
    (folder / "part-13.parquet").write_bytes((folder / "part-13.parquet").read_bytes()[:-50])
    with pytest.raises(virdsl.DataError, match=r"part-13.parquet cannot be read"):
        linear(folder)


def test_streaming_is_chosen_when_the_data_would_not_fit(tmp_path, monkeypatch):
    rows()[[*PREDICTORS, "y"]].to_parquet(path := tmp_path / "rows.parquet")
    assert not linear(path)._run.options["stream"]
    monkeypatch.setattr(choice, "memory_limit", lambda: 50_000)
    assert linear(path)._run.options["stream"]
    assert not linear(path, stream=False)._run.options["stream"]


def test_sums_stay_accurate_far_from_zero():
    rng = np.random.default_rng(0)
    design, noise = np.c_[np.ones(300), rng.normal(size=300)], rng.normal(size=300)
    y, parts = 1e8 + noise, (slice(1), slice(1, 120), slice(120, 300))
    first, *others = (moments_of(y[part]) for part in parts)
    assert sum(others, first).squares == pytest.approx(300 * noise.var(), rel=1e-7)
    first, *others = (SumOfSquares(design[part], y[part]) for part in parts)
    assert sum(others, first)(np.array([1e8, 0])) == pytest.approx(noise @ noise, rel=1e-6)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("form", ["file", "folder", "dask"])
def test_an_index_with_no_name_labels_a_table_of_groups(form, stream, tmp_path):
    import dask.dataframe as dd

    model = virdsl.parse("data g[N] in J\ndata y[N]\ndata u[J]\nb ~ Flat()\ny ~ Normal(b * u[g], sd=1)")
    groups, table = pd.DataFrame({"u": [30.0, 10, 20]}, list("cab")), pd.DataFrame({"g": list("abc"), "y": [1, 2, 3]})
    groups.to_parquet(tmp_path / "groups.parquet")
    given = {"file": tmp_path / "groups.parquet", "folder": tmp_path, "dask": dd.from_pandas(groups, 1, sort=False)}
    assert model.cavi([table, given[form]], stream=stream).mean("b") == pytest.approx(0.1)


def test_lines_of_spaces_or_separators_are_skipped_as_they_are_in_memory(tmp_path):
    lines = rows()[["a", "b", "y"]].to_csv(index=False).splitlines()
    for place, blank in ((3, "  "), (200, ",,"), (400, '"", ,""'), (600, ",,")):
        lines.insert(place, blank)
    (path := tmp_path / "rows.csv").write_text("\n".join(lines))
    model, options = virdsl.load("lm_hs"), {"max_iter": 5, "rel_tol": 0, "seed": 1}
    assert_same(model.cavi(path, stream=True, **options), model.cavi(path, **options))
