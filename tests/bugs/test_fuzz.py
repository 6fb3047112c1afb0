"""Any text gives a model or a VirError."""

import contextlib
import random
import re

import pytest

import virdsl

PROGRAM = """var m[N], W[2, 2];
data { for (i in 1:N) { zeros[i] <- 0 } }
model {
  for (i in 1:N) {  # rows
    y[i] ~ dnorm(m[i], tau) T(0,); log(m[i]) <- inprod(X[i, ], b[]) + u[g[i]]
    zeros[i] ~ dpois(m[i]); c[i] ~ dinterval(y[i], 2); z[i] ~ dcat(p[1:g[i]])
  }
  for (j in 1:2) { u[j] ~ dt(0, 1, 4) }
  b[1:2] ~ dmnorm(c(0, 0), W[,]); W ~ dwish(R, 3); p ~ ddirch(rep(1, 2)) /* vague */
  tau ~ dgamma(1.0E-3, 1.0E-3) I(0.1,); s <- sum(sort(u)) / max(m[2:N])
}"""
DATA = {"N": 3, "y": [1, None, 2], "c": [0, 1, 0], "g": [1, 2, 2], "X": [[1, 2], [3, 4], [5, 6]], "R": [[1, 0], [0, 1]]}
TOKENS = re.findall(r"<-|/\*|\*/|1.0E-3|[\w.]+|\S|\n", PROGRAM)
WORDS = [token for token in TOKENS if token[0].isalnum()]


def mutated(rng):
    tokens = list(TOKENS)
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(tokens))
        pool = WORDS if tokens[at] in WORDS and rng.random() < 0.8 else [*TOKENS, "", "1e9", "-1", "é", "\0", ":"]
        tokens[at] = rng.choice(pool)
    return " ".join(tokens)


@pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
def test_mutated_programs():
    virdsl.from_bugs(PROGRAM, DATA)
    rng, translated = random.Random(1), 0
    for _ in range(300):
        with contextlib.suppress(virdsl.VirError):
            translated += bool(virdsl.from_bugs(mutated(rng), DATA))
    assert 0 < translated < 300


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x <- " + "(" * 5000 + "1" + ")" * 5000, "nested more than"),
        ("x <- " + "-" * 5000 + "a", "too long"),
        ("x <- 1" + " + a" * 5000, "too long"),
        ("x <- 1 # " + "." * 300_000, "longer than the limit"),
        ("x <- 1\n" * 3000, "statements"),
        ("for (i in 1:2) {" * 20 + "}" * 20, "Loops are nested"),
        ("for (i in 1:100000) { for (j in 1:100000) { x[i, j] <- 1 } }", "too many"),
        ("x[1000000000] <- 1", "too many"),
        ("x <- " + "sort(" * 30 + "1:2" + ")" * 30, "too large"),
    ],
    ids=range(9),
)
def test_limits(body, message):
    with pytest.raises(virdsl.ModelError, match=message):
        virdsl.from_bugs(f"model {{ a ~ dnorm(0, 1)\n {body}\n}}", {})
