"""What must hold for every model: it is refused with a reason, or its generated code agrees with its log joint."""

import traceback
import warnings

import numpy as np

import virdsl
from virdsl.checking.check import Effort, check_dataset
from virdsl.checking.compiled import check_compiled
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part
from virdsl.data.binding.binder import bind_data
from virdsl.inference.modules.loading import load_module, module_input
from virdsl.runtime.loops.svi import split_rows
from virdsl.runtime.state import State


def examine(case, seed, chains=0):
    """The faults found, and the parts that ran. `chains` turns on Geweke's test."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = virdsl.parse(case.text)
        dataset = bind_data(model._graph, case.data, index_base=1)
        faults, ran = [], []
        try:
            report = check_dataset(model._graph, dataset, seed, Effort(1, 300, chains), case.factorize)
            for part in report.parts:
                faults += [f"{part.title}: {name}: {failure}" for name, failure in part.failures.items()]
                ran += [part.title] * (part.overall != "skipped")
            if "ELBO" in ran and not faults:
                faults += svi_faults(model, case, dataset, seed)
                ran.append("SVI")
        except virdsl.ModelError:
            pass
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults.append(f"crash: {type(error).__name__} in {place.name}: {error} at `{place.line}`")
    return faults, ran


def compare_backends(case, seed):
    """As `examine`, for the compiled sampler against the numpy one."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model, part = virdsl.parse(case.text), Part("compiled")
        source = model.generate("gibbs", case.data, index_base=1, native=True)
        probe = Probe(source, bind_data(model._graph, case.data, index_base=1))
        ran = check_compiled(part, probe, np.random.default_rng(seed), 300)
    faults = [f"compiled: {name}: {failure}" for name, failure in part.failures.items()]
    return faults + [part.note] * (not ran and "no compiled form" not in part.note), ["compiled"] * ran


def svi_faults(model, case, dataset, seed):
    given = {"index_base": 1, "factorize": case.factorize}
    cavi, svi = (load_module(model.generate(method, case.data, **given)) for method in ("cavi", "svi"))
    given |= {"seed": seed, "progress": False}
    whole = model.svi(case.data, n_iter=6, batch_size=dataset.sizes["N"], step=1.0, **given).elbo
    model.svi(case.data, n_iter=6, batch_size=3, **given)
    if (np.diff(whole) < -1e-2).any():
        return [f"SVI: full steps on a full batch lower the ELBO: {whole}"]
    d, data = svi.prepare(module_input(dataset)), module_input(dataset)
    rows, rng = svi.prepare_rows(d, data), np.random.default_rng(seed)
    if list(cavi.UPDATES.values()) == list(svi.UPDATES.values()) and cavi.STARTS == 1:
        expected = model.cavi(case.data, max_iter=6, rel_tol=0, **given).elbo
        if not np.allclose(whole, expected, rtol=1e-6, atol=1e-3):
            return [f"SVI: full steps on a full batch give the ELBO {whole}, and CAVI {expected}"]
    if not svi.COUPLED_LOCALS and rows.count > 1:
        q = svi.start(d, rows, rng, {}, 1.0)
        svi.update_locals(d, rows, q)
        svi.update_globals(d, rows, q, svi.Blend({}, 1.0))
        shares = [batch.count * batch_elbo(svi, d, batch, q, rows.count) for batch in split_rows(rows, 3, seed)]
        if not np.isclose(sum(shares) / rows.count, full := batch_elbo(svi, d, rows, q, rows.count), rtol=1e-8):
            return [f"SVI: the batches' ELBOs average {sum(shares) / rows.count}, and the whole is {full}"]
    return []


def batch_elbo(svi, d, rows, q, total):
    q = State(**vars(q))
    svi.update_locals(d, rows, q)
    return svi.elbo(d, rows, q, total / rows.count)
