"""Run each page's code blocks in order, in a fresh folder, with long runs cut short."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib import pyplot

from virdsl.cli import main
from virdsl.inference import routing

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/formulas.md",
    "docs/library.md",
    "docs/r-package.md",
    "docs/time-and-space.md",
]
LONGEST = {"draws": 40, "warmup": 20, "chains": 2, "n_iter": 50}


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "model_library", "model_library")
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    fit_dataset = routing.fit_dataset

    def shortened(graph, dataset, method, options, *rest, **more):
        lengths = {key: min(options[key] or most, most) for key, most in LONGEST.items() if key in options}
        return fit_dataset(graph, dataset, method, {**options, **lengths, "cores": 1}, *rest, **more)

    monkeypatch.setattr(routing, "fit_dataset", shortened)


def run_commands(block):
    """Only virdsl's own, up to any pipe: not those that install or test."""
    count = 0
    for line in block.replace("\\\n", " ").splitlines():
        command = re.fullmatch(r"(?:\$ )?(?:python3? -m )?virdsl (.*?)(?: \| .*| > (\S+).*)?", line.strip())
        if command:
            result = CliRunner().invoke(main, shlex.split(command[1], comments=True), catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
            if command[2]:
                Path(command[2]).write_text(result.stdout, encoding="utf-8")
            count += 1
    return count


@pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")
@pytest.mark.parametrize("page", PAGES)
def test_code_blocks_run(page):
    """A `vir` block that opens with a comment such as `# name.vir` is saved under that name."""
    names, ran = {}, 0
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(block, page, "exec"), names)
            ran += 1
        elif language in ("sh", "bash", "console"):
            ran += run_commands(block)
        elif file := re.match(r"# (\w+\.vir)\b", block):
            Path(file[1]).write_text(block, encoding="utf-8")
    assert ran


def test_the_library_page_lists_every_model():
    page = (ROOT / "docs/library.md").read_text("utf-8")
    assert [path.stem for path in (ROOT / "model_library").glob("*.vir") if f"`{path.stem}`" not in page] == []


@pytest.mark.parametrize("index", ["README.md", "docs/README.md"])
def test_an_index_links_every_page(index):
    linked = {((ROOT / index).parent / link).resolve() for link in links_in(ROOT / index)}
    assert {page.resolve() for page in (ROOT / "docs").glob("*.md")} - {(ROOT / index).resolve()} <= linked


def links_in(page):
    return re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    assert [link for link in links_in(page) if not (page.parent / link).exists()] == []
    assert not re.search(r"^(<{7}|>{7}) ", page.read_text(), re.MULTILINE), "a merge left its marks"
