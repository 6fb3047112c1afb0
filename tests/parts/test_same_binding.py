"""Whatever the table and however it was saved, a streamed read binds it or refuses it just as a whole read does."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from virdsl.data.binding.binder import bind_data
from virdsl.data.parts.partitions import shard_of
from virdsl.data.tables import keys
from virdsl.errors import VirError, VirWarning
from virdsl.inference.parts.first_pass import survey
from virdsl.inference.parts.streaming import Stream
from virdsl.language.graph.build import build_graph

ROWS = 180
START = "data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\n"
MODELS = {
    "linear": START + "y ~ Normal(X @ b, sd=1)",
    "binary": START + "y ~ Bernoulli(Phi(X @ b))",
    "groups": START + "data g[N] in J\na[J] ~ Normal(0, sd=1)\ny ~ Normal(a[g] + X @ b, sd=1)",
    "walk": START + "data g[N] in J\na[1] ~ Normal(0, sd=1)\na[j] ~ Normal(a[j - 1], sd=1) for j in 2..J\n"
    "y ~ Normal(a[g] + X @ b, sd=1)",
    "censored": START + "data event[N]\ny ~ Normal(X @ b, sd=1, right_censored=event == 0)",
}
GRAPHS = {name: build_graph(text) for name, text in MODELS.items()}


def late(early, later, start=150):
    return [early if row < start else later[row % len(later)] for row in range(ROWS)]


def columns(rng):
    """Each is a way in which the first rows may mislead, or in which a format may lose what a column is."""
    codes = rng.integers(0, 4, ROWS)
    return {
        "numbers": lambda: rng.normal(size=ROWS).round(3),
        "integers": lambda: codes * 3,
        "words": lambda: np.array(["Low", "High", "Medium", "Nil"])[codes],
        "sorted words": lambda: np.array(["V1", "V2", "V10", "V11"])[np.sort(codes)],
        "one word": lambda: ["ok"] * ROWS,
        "one word at first": lambda: late("ok", ["bad", "worse"]),
        "one word, then gaps": lambda: late("ok", ["ok", None]),
        "empty": lambda: np.full(ROWS, np.nan),
        "empty at first": lambda: late(np.nan, [1.5, 2.5]),
        "digits at first": lambda: late("1", ["many", "few", "some"], 50),
        "a stray word": lambda: [*map(str, codes[1:]), "oops"],
        "many words": lambda: [f"w{row // 2 if row < 60 else row}x" for row in range(ROWS)],
        "names": lambda: [f"name {row}" for row in range(ROWS)],
        "names that recur": lambda: [f"name {row % 45}" for row in range(ROWS)],
        "truths": lambda: codes > 1,
        "truths with gaps": lambda: pd.array(late(True, [False, None]), dtype="boolean"),
        "yes and no": lambda: late("no", ["yes", "no"]),
        "one and two": lambda: 1 + (np.arange(ROWS) > 160),
        "categories": lambda: pd.Categorical.from_codes(codes, ["z", "b", "x", "a", "unused"]),
        "one of two categories": lambda: pd.Categorical(["alive"] * ROWS, ["alive", "dead"]),
        "numbered categories": lambda: pd.Categorical(np.sort(codes)[::-1] * 5),
        "vast integers": lambda: pd.array(late(2**60, [2**60 + 1, 2**60 + 2, None]), dtype="Int64"),
        "dates": lambda: pd.Timestamp("2024-01-30") + pd.to_timedelta(codes**2, "D"),
        "durations": lambda: pd.to_timedelta(codes * 7, "D"),
        "a sheet's error": lambda: late("u", ["v", "#REF!"]),
        "infinite": lambda: [*rng.normal(size=ROWS - 1), np.inf],
        "gaps": lambda: np.where(codes > 2, np.nan, codes),
    }


def random_table(rng, model):
    makers = columns(rng)
    usual = {"y": "truths" if model == "binary" else "numbers", "a": "numbers"}
    usual |= {"g": "words"} if model in ("groups", "walk") else {"event": "truths"} if model == "censored" else {}
    kinds = {
        name: rng.choice(list(makers)) if rng.random() < (0.3, 0.8)[name == "g"] else kind
        for name, kind in usual.items()
    }
    kinds[rng.choice(["t", "t", "id", "Unnamed: 0"])] = rng.choice(list(makers))
    names = [str(name) for name in rng.permutation(list(kinds))]
    frame = pd.DataFrame({name: makers[kinds[name]]() for name in names})
    match rng.integers(7):
        case 0:
            frame = frame.set_index(names[0])
        case 1:
            frame = frame.assign(visit=range(ROWS)).set_index([names[0], "visit"])
        case 2:
            frame = frame.sample(frac=1, random_state=1)
        case 3:
            frame.index = pd.RangeIndex(1, ROWS + 1, name="t2")
    return frame, kinds


def saved(frame, form, path):
    if form == "frame":
        return frame
    if form == "folder":
        path.mkdir()
        for start in (0, 70, 140):
            frame[start : start + 70].to_parquet(path / f"{start}.parquet")
    elif form == "parquet":
        frame.to_parquet(path, row_group_size=50)
    elif form == "polars":
        pl.from_pandas(frame).write_parquet(path, row_group_size=50)
    else:
        path, footer = path.with_suffix(".csv"), "Total" + ",1" * len(frame.reset_index().columns[1:]) + "\n"
        path.write_text(frame.to_csv() + {"csv": "", "total": footer, "footnote": "\nSource: a survey\n"}[form])
    return path


def whole(graph, data, drop_missing):
    dataset = bind_data(graph, data, drop_missing=drop_missing)
    return dataset, dataset.values


def streamed(graph, data, drop_missing):
    options = {"client": None, "bind": None, "drop_missing": drop_missing, "index_base": None}
    found = survey(graph, data, "N", options, Stream(), False)
    parts = [each.dataset.values for shard in shard_of(found.partitions) for each in found.reader.read(*shard)]
    return found.reader.outline, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def outcome(read, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught, np.errstate(all="ignore"):
        try:
            dataset, values = read(*arguments)
        except VirError:
            return None
    labels = {axis: names for axis, names in dataset.labels.items() if axis != "N"}
    warned = {str(warning.message) for warning in caught if warning.category is VirWarning}
    return dataset.sizes, labels, dataset.coding["variables"], warned, values


@pytest.mark.parametrize("form", ["frame", "parquet", "folder", "polars", "csv", "total", "footnote"])
def test_a_streamed_read_is_a_whole_one(form, tmp_path, monkeypatch, count=24):
    monkeypatch.setattr(keys, "JUDGED_ROWS", 40)  # as many as the first rows of a stream are here
    bound = 0
    for seed in range(count):
        rng = np.random.default_rng([seed, *form.encode()])
        model = rng.choice(list(GRAPHS))
        frame, kinds = random_table(rng, model)
        arguments = GRAPHS[model], saved(frame, form, tmp_path / str(seed)), rng.random() < 0.4
        expected, found = outcome(whole, *arguments), outcome(streamed, *arguments)
        np.testing.assert_equal(found, expected, f"{seed}: {model}, {kinds}, drop_missing={arguments[2]}")
        bound += expected is not None
    assert 0 < bound < count


def test_tables_that_name_their_rows_are_joined_in_memory_and_must_agree_in_files(tmp_path):
    frame = pd.DataFrame({"a": np.arange(ROWS) // 2, "y": np.arange(ROWS) // 3}, [f"r{row}" for row in range(ROWS)])
    graph, swapped = GRAPHS["linear"], frame.iloc[[*range(ROWS - 4), -1, -2, -3, -4]]
    held = {"X": frame[["a"]], "y": swapped.y}
    assert streamed(graph, held, False)[1]["y"].tolist() == frame.y.tolist()
    files = [tmp_path / "X.csv", tmp_path / "y.csv"]
    frame.a.to_csv(files[0])
    frame.y.to_csv(files[1])
    assert streamed(graph, files, False)[1]["y"].tolist() == frame.y.tolist()
    swapped.y.to_csv(files[1])
    with pytest.raises(VirError, match="different orders"):
        streamed(graph, files, False)


def test_a_categorical_that_names_folders_stays_one(tmp_path):
    frame = pd.DataFrame({"t": pd.Categorical([1, 2, 10] * 2), "y": np.arange(6.0)})
    frame.to_parquet(tmp_path / "rows", partition_cols=["t"])
    for read in (whole, streamed):
        assert read(GRAPHS["linear"], tmp_path / "rows", False)[0].labels["P"] == ("t=2", "t=10")
