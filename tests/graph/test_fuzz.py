"""Any text gives a graph or a ModelError, and so does checking that graph against sizes."""

import os
import random
import re
from pathlib import Path

from virdsl.errors import ModelError
from virdsl.language.graph.build import build_graph
from virdsl.language.graph.checks.extents import check_extents
from virdsl.resources import resource_folder

RUNS = int(os.environ.get("FUZZ_RUNS", 1200))
PATHS = sorted([*resource_folder("model_library").glob("*.vir"), *Path(__file__).parents[1].glob("bad_models/*.vir")])
TEXTS = [re.sub("#.*\n", "\n", path.read_text(encoding="utf-8")) for path in PATHS]
TOKEN = re.compile(r"\w+|\.\.|\*\*|[<>=]=|\S|\n")
VALUES = ["0", "1", "2", "-1", "1e308", "2.5", "end", ":", '"A"', "N", "K", "eye(2)", "N - 1", "inv", "sum", "bspline"]
SIGNS = ["\n", "\\", "'", "\0", "λ", "²", "{", "}", "..", "for", "in", "@", "**", "/", "~", "=", "[1]", "[:]", ">"]


def mutant(rng):
    tokens = TOKEN.findall(rng.choice(TEXTS))
    for _ in range(rng.randint(1, 3)):
        words = [at for at, token in enumerate(tokens) if token[0].isalnum() and token not in ("data", "const")]
        kind = rng.random()
        if kind < 0.7 and words:  # a change of word mostly parses, and so reaches the later checks
            tokens[rng.choice(words)] = rng.choice(VALUES) if kind < 0.3 else tokens[rng.choice(words)]
        elif kind < 0.8:
            tokens += TOKEN.findall("\n" + rng.choice(rng.choice(TEXTS).splitlines()))
        else:
            at = rng.randrange(len(tokens) + 1)
            tokens[at : at + rng.randint(0, 2)] = rng.choices(SIGNS, k=rng.randint(0, 1))
    return " ".join(tokens)


def test_mutated_models():
    rng, accepted = random.Random(0), 0
    for _ in range(RUNS):
        text = mutant(rng)
        try:
            graph = build_graph(text)
            check_extents(graph, {axis: fixed or rng.randint(1, 6) for axis, fixed in graph.axes.items()}, {}, {})
            accepted += 1
        except ModelError as error:
            assert error.suggestion, text
        except Exception as error:
            raise AssertionError(text) from error
    assert 0 < accepted < RUNS
