import subprocess
import sys

import pytest
from driver_support import PROBIT, run_python

import virdsl
from virdsl.compiler.request import Request
from virdsl.inference.modules import cache

WRITER = """
import os, sys
from virdsl.inference.modules import cache
if sys.argv[1] == "killed":
    os.replace = lambda *_: os.kill(os.getpid(), 9)
for _ in range(30):
    assert cache.write_entry("a" * 32, b"x = 1\\n" * 50_000)
    assert cache.read_entry("a" * 32) == b"x = 1\\n" * 50_000
"""


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("VIRDSL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_concurrent_and_killed_writers_leave_one_whole_entry(folder):
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, fate]) for fate in ("killed", "lives", "lives")]
    assert [writer.wait() for writer in writers] == [-9, 0, 0]
    assert len(cache.entries()) == 1
    (folder / "notes.py").write_text("mine")
    assert cache.clear() == 1
    assert [path.name for path in folder.iterdir()] == ["notes.py"]


def test_an_entry_that_is_cut_short_is_made_again(folder, model):
    source = model.generate()
    (entry,) = cache.entries()
    assert entry.read_text(encoding="utf-8") == source
    entry.write_text(source[: source.rindex("\ndef ")], encoding="utf-8")  # still valid Python
    assert model.generate() == source
    assert entry.read_text(encoding="utf-8") == source


def test_an_unwritable_folder_costs_only_time(folder, model, data):
    folder.write_text("a file is in the way, which stops root too")
    assert model.cavi(data).converged


def test_the_key_covers_the_model_the_request_and_the_compiler(model, monkeypatch, tmp_path):
    keys = {cache.cache_key(model._graph, Request()), cache.cache_key(model._graph, Request(missing=("y",)))}
    keys.add(cache.cache_key(virdsl.parse(PROBIT.replace("rate=1", "rate=2"))._graph, Request()))
    for text in ("x = 1", "x = 2"):
        (tmp_path / "stage.py").write_text(text)
        monkeypatch.setattr(cache, "compiler_digest", lambda: cache.digest_files([tmp_path / "stage.py"]))
        keys.add(cache.cache_key(model._graph, Request()))
    assert len(keys) == 5


def test_an_edited_file_runs_as_edited(tmp_path):
    for prior, posterior in [(0, 0.5), (4, 2.5)]:
        (tmp_path / "m.vir").write_text(f"data y\ny ~ Normal(mu, sd=1)\nmu ~ Normal({prior}, sd=1)")
        assert virdsl.load(tmp_path / "m.vir").cavi({"y": 1}).mean("mu") == pytest.approx(posterior)


def test_a_hit_imports_no_part_of_the_compiler(model):
    model.generate("cavi")
    code = """
import sys, virdsl
virdsl.parse(sys.argv[1]).cavi({"X": [[1.0], [2.0], [-1.0]], "y": [1, 0, 1]}).summary()
print(*sys.modules)
"""
    heavy = {
        "sympy",
        "virdsl.compiler.augment",
        "virdsl.compiler.conjugacy",
        "virdsl.compiler.backends",
        "scipy.stats",
        "matplotlib",
    }
    assert not heavy & set(run_python(code, PROBIT).split())
