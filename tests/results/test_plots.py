import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import virdsl
from virdsl.results.plots.panels import kernel_density

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")


@pytest.fixture(scope="module")
def fits():
    """Gibbs and CAVI, with 100 coefficients."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 100)), columns=["$_$", *(f"x{k}" for k in range(99))])
    data, model = {"X": X, "y": X["x1"].to_numpy() + rng.normal(size=150)}, virdsl.load("lm_ridge")
    return model.gibbs(data, draws=20, warmup=10, chains=2, cores=1, seed=1), model.cavi(data, seed=1)


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


def test_intervals_are_the_summaries_and_their_labels_do_not_overlap(fits):
    figure = fits[0].plot(variables="b", others=[fits[1]], level=0.8)
    (panel,) = figure.axes
    for fit, bars, dots in zip(fits, panel.collections, panel.lines[:2], strict=True):
        table = fit.summary("b", level=0.8)
        assert_allclose(np.array(bars.get_segments())[..., 0], table[["lower", "upper"]])
        assert_allclose(dots.get_xdata(), table["mean"])
    assert [text.get_text() for text in figure.legends[0].texts] == ["Gibbs", "CAVI"]
    figure.savefig(io.BytesIO(), dpi=50)
    boxes = [label.label1.get_window_extent() for label in panel.yaxis.get_major_ticks()]
    assert len(boxes) == 100 and all(boxes[k].y0 >= boxes[k + 1].y1 for k in range(99))


def test_a_trace_has_each_chain_of_the_named_element(fits):
    (panel,) = fits[0].plot("trace", ["b[x1]"]).axes
    assert_allclose([line.get_ydata() for line in panel.lines], fits[0].draws("b")[:, :, 2])


def test_a_long_vector_leaves_room_for_the_scalars_and_the_title_says_so(fits):
    figure = fits[1].plot("density")
    assert {"b0", "b[x1]", "tau", "lambda"} <= {panel.get_title() for panel in figure.axes}
    assert "12 of 103" in figure.get_suptitle()


@pytest.mark.parametrize("law", [stats.norm(3e6, 1e-3), stats.uniform(0, 1)])
def test_kernel_density_holds_up_to_a_bound(law):
    grid, heights = kernel_density(law.rvs(50_000, random_state=0))
    assert_allclose(heights, law.pdf(grid), atol=0.08 * law.pdf(law.mean()))


def test_the_elbo_leaves_out_gibbs_and_says_so(fits):
    with pytest.warns(virdsl.VirWarning, match="no ELBO"):
        figure = fits[0].plot("elbo", others=fits[1])
    assert_allclose(figure.axes[0].lines[0].get_ydata(), fits[1].elbo)


def test_a_picture_comes_with_the_warnings_of_its_fit(fits):
    with pytest.warns(virdsl.VirWarning, match="short: The chains have not mixed"):
        fits[1].plot(variables="tau", others=[fits[0]], labels=["quick", "short"])


@pytest.mark.parametrize(
    ("which", "options", "message"),
    [
        (0, {"kind": "pie"}, "intervals, trace"),
        (0, {"kind": "elbo"}, "no ELBO"),
        (1, {"kind": "trace"}, "no chains"),
        (0, {"variables": "tua"}, "Did you mean tau"),
        (0, {"variables": "b[x100]"}, "no element"),
        (0, {"variables": []}, "nothing to plot"),
        (0, {"others": ["fit.npz"]}, "load_fit"),
        (0, {"labels": ["a", "b"]}, "list of 1"),
        (0, {"colour": "red"}, "no option colour"),
    ],
)
def test_mistakes(fits, which, options, message):
    with pytest.raises(virdsl.DataError, match=message):
        fits[which].plot(**options)


def test_without_matplotlib(fits, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(virdsl.DataError, match=r'pip install "\.\[plot\]"'):
        patch.setitem(sys.modules, "matplotlib", None)
        fits[1].plot("elbo")
