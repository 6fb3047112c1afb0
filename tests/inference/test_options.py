import numpy as np
import pytest
from driver_support import probit_data

import virdsl
from virdsl.inference.modules.loading import make_request


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("gibbs", {"draws": 0}, "draws must be a whole number of at least 1"),
        ("gibbs", {"warmup": -1}, "warmup"),
        ("gibbs", {"chains": 2.5}, "chains"),
        ("gibbs", {"thin": True}, "thin"),
        ("gibbs", {"seed": "one"}, "seed"),
        ("gibbs", {"cores": 0}, "cores"),
        ("gibbs", {"chain": 2}, "Did you mean chains"),
        ("gibbs", {"max_iter": 2}, "belongs to cavi"),
        ("gibbs", {"keep": ["penalti"]}, "Did you mean penalty"),
        ("gibbs", {"draws": 10**12}, r"(?s)memory.*fewer draws"),
        ("gibbs", {"init": {"X": 1}}, "not a latent"),
        ("gibbs", {"init": {"penalty": -1}}, "must be positive"),
        ("gibbs", {"init": {"b": [1, 2]}}, r"shape \(3,\)"),
        ("gibbs", {"init": {"b": float("inf")}}, "finite"),
        ("cavi", {"rel_tol": -1}, "rel_tol"),
        ("cavi", {"factorize": ["odds"]}, "not a latent"),
        ("cavi", {"calibrate": "no"}, "True or False"),
        ("svi", {"batch_size": 0}, "batch_size"),
        ("svi", {"step": 1.5}, "step"),
        ("svi", {"step": (1, 2)}, "kappa"),
        ("svi", {"rows": "M"}, "not an axis"),
    ],
)
def test_a_bad_option_is_named(model, data, method, options, message):
    with pytest.raises(virdsl.DataError, match=message):
        getattr(model, method)(data, **options)


def test_large_rows_are_stored_only_when_needed(model):
    data, short = probit_data(1001), {"draws": 2, "warmup": 0, "chains": 1}
    with pytest.raises(virdsl.DataError, match="keep"):
        model.gibbs(data, **short).draws("z")
    assert model.gibbs(probit_data(1000), **short).draws("z").shape == (1, 2, 1000)
    assert model.gibbs(data, keep="odds", **short).draws("odds").shape == (1, 2, 1001)
    assert virdsl.parse(f"{model}report odds").gibbs(data, **short).draws("z").shape == (1, 2, 1001)


def test_init_is_where_chains_start(model, data):
    fit = model.gibbs(data, draws=1, warmup=0, seed=0, init={"b": [50, -50, 0], "z": 50 * data["X"] @ [1, -1, 0]})
    assert (fit.draws("b")[:, 0, 0] > 10).all()


def test_a_request_holds_the_structure_of_the_data(model):
    requests = [make_request(model._graph, "gibbs", {}, model._bind(probit_data(n), {})) for n in (2, 3, 50)]
    assert [request.wide_axes for request in requests] == [("P",), (), ()]
    assert requests[2] == make_request(model._graph, "gibbs", {}, None)


def test_a_wrong_name_or_path_gets_a_suggestion(tmp_path):
    for model, message in [("probit_sh", "probit_hs"), (tmp_path, "folder"), ("y ~ Flat()\n", "parse"), (3, "path")]:
        with pytest.raises(virdsl.ModelError, match=message):
            virdsl.load(model)


def test_the_callers_start_values_are_not_changed(model, data):
    start = np.ones(3)
    model.cavi(data, init={"b": start})
    assert (start == 1).all()
