"""Run conformance.py's Gibbs checks in the compiled backend. A fit that falls back to numpy fails its check.

python .ci/native_conformance.py ../shared/conformance.py CASE...
"""

import runpy
import sys
import warnings

import virdsl
from virdsl.inference.jobs.native import IN_NUMPY

in_either_backend = virdsl.Model.gibbs


def compiled(model, data, **options):
    warnings.filterwarnings("error", IN_NUMPY.format("")[:-1])
    return in_either_backend(model, data, native=True, **options)


virdsl.Model.gibbs = compiled
sys.argv = [*sys.argv[1:], "--method", "gibbs"]
runpy.run_path(sys.argv[0], run_name="__main__")
