import contextlib
import random

import numpy as np
import pytest

from virdsl.data.binding.binder import bind_data
from virdsl.data.formats.delimited import read_delimited
from virdsl.data.formats.rdump import read_r_dump
from virdsl.errors import DataError
from virdsl.language.graph.build import build_graph

DUMP = """# for JAGS
"N" <- 2L
`Y` <-
structure(c(1, 2, 3, NA, -5e-1, .6), .Dim = c(2L, 3L))
x = 3:1; g <- structure(c(2L, 1L), .Label = c("low", "high"), class = "factor")
"""
GRAPH = build_graph(
    "data Y[N, T]\ndata x[T]\ndata g[N] in J\na[J] ~ Normal(0, sd=1)\n"
    "Y[n, t] ~ Normal(a[g[n]] * x[t], sd=1) for n in N, t in T"
)


def test_a_jags_file_is_column_major(tmp_path):
    (tmp_path / "data.txt").write_text(DUMP)
    dataset = bind_data(GRAPH, tmp_path / "data.txt")
    np.testing.assert_array_equal(dataset.values["Y"], [[1, 3, -0.5], [2, np.nan, 0.6]])
    assert dataset.values["x"].tolist() == [3, 2, 1]
    assert (dataset.values["g"].tolist(), dataset.labels["J"]) == ([2, 1], ("low", "high"))


def test_arrays_and_names():
    found = read_r_dump(
        'A <- structure(1:24, dim = 2:4)\nM <- structure(1:4, dim = c(2, 2), dimnames = list(NULL, c("a", "b")))', "f"
    )
    assert found["A"].values[1, 2, 3] == 24
    assert found["A"].values[1, 0, 1] == 8
    assert found["M"].find("b").values.tolist() == [3, 4]


def test_a_winbugs_matrix_is_row_major_and_in_r_code_must_say_its_order():
    text = "list(N = 2, Y = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3){}))"
    with pytest.raises(DataError, match="byrow=TRUE"):
        read_r_dump("d <- " + text.format(""), "f")
    assert read_r_dump(text.format(""), "f")["Y"].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert read_r_dump(text.format(", byrow=FALSE"), "f")["Y"].values.tolist() == [[1, 3, 5], [2, 4, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x <- 1\ny <- rnorm(3)", "Line 2 .*'rnorm' is a function"),
        ("x <- c(1, 2", "found the end"),
        ("x <- 1 + 2", "expected a name"),
        ("x <- 1:1e12", "at most"),
        ("x <- " + "c(" * 5000, "nested"),
        ("x <- structure(1:5, .Dim = c(2, 3))", "do not fill"),
        ("x <- 1\nx <- 2", "twice"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        read_r_dump(text, "f")


def mutations(text, pieces, count):
    rng = random.Random(1)
    for _ in range(count):
        changed = text
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(changed) + 1)
            changed = changed[:at] + rng.choice(pieces) + changed[at + rng.choice([0, 0, 1, 5]) :]
        yield changed


def test_any_dump_gives_a_result_or_a_data_error():
    pieces = [*"()\"'`,:=-#\n\\0", "", "list(", "c(", "NULL", "Inf", "NA", "1e400", "structure(", '"a"', "list(1)"]
    pieces += [f", {name} = " for name in ("dim", "names", "levels", "dimnames", "row.names", ".Data")]
    seeds = [DUMP, 'd <- structure(list(a = 1:2, b = c("x", "y")), row.names = c("p", "q"))']
    read = 0
    for text in (text for seed in seeds for text in mutations(seed, pieces, 2000)):
        with contextlib.suppress(DataError):
            read += bool(read_r_dump(text, "f"))
    assert read > 100


def test_any_delimited_text_gives_a_table_or_a_data_error():
    pieces = [*',;\t"\n #.', "", "\n\n", "NA", "Total", "sep=", "word"]
    read = 0
    for text in mutations('Title\n\n,a,b\n1,"2,5",x\n2,3,y\n3,4,x\n', pieces, 800):
        with contextlib.suppress(DataError):
            read += read_delimited(text, "f", ".txt", []).length > 0
    assert read > 100
