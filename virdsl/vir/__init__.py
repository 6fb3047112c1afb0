"""The functions of the R package vir, as a thin layer over the library's models.

>>> from virdsl.vir import lm_ridge_cavi, summary_vi
"""

from virdsl.vir.fitting import routines as _routines
from virdsl.vir.reports import (
    predict_lm_gibbs,
    predict_lm_vi,
    predict_mv_lm_gibbs,
    predict_mv_lm_vi,
    predict_mv_probit_gibbs,
    predict_mv_probit_vi,
    predict_probit_gibbs,
    predict_probit_vi,
    summary_gibbs,
    summary_vi,
)

lm_ridge_gibbs, lm_ridge_cavi, lm_ridge_svi = _routines("lm_ridge")
lm_lasso_gibbs, lm_lasso_cavi, lm_lasso_svi = _routines("lm_lasso")
lm_hs_gibbs, lm_hs_cavi, lm_hs_svi = _routines("lm_hs")
probit_ridge_gibbs, probit_ridge_cavi, probit_ridge_svi = _routines("probit_ridge")
probit_lasso_gibbs, probit_lasso_cavi, probit_lasso_svi = _routines("probit_lasso")
probit_hs_gibbs, probit_hs_cavi, probit_hs_svi = _routines("probit_hs")
mv_lm_uninf_gibbs, mv_lm_uninf_cavi, mv_lm_uninf_svi = _routines("mv_lm_uninf", coefficients="B")
mv_probit_uninf_gibbs, mv_probit_uninf_cavi, mv_probit_uninf_svi = _routines("mv_probit_uninf", coefficients="A")

__all__ = [
    "lm_hs_cavi",
    "lm_hs_gibbs",
    "lm_hs_svi",
    "lm_lasso_cavi",
    "lm_lasso_gibbs",
    "lm_lasso_svi",
    "lm_ridge_cavi",
    "lm_ridge_gibbs",
    "lm_ridge_svi",
    "mv_lm_uninf_cavi",
    "mv_lm_uninf_gibbs",
    "mv_lm_uninf_svi",
    "mv_probit_uninf_cavi",
    "mv_probit_uninf_gibbs",
    "mv_probit_uninf_svi",
    "predict_lm_gibbs",
    "predict_lm_vi",
    "predict_mv_lm_gibbs",
    "predict_mv_lm_vi",
    "predict_mv_probit_gibbs",
    "predict_mv_probit_vi",
    "predict_probit_gibbs",
    "predict_probit_vi",
    "probit_hs_cavi",
    "probit_hs_gibbs",
    "probit_hs_svi",
    "probit_lasso_cavi",
    "probit_lasso_gibbs",
    "probit_lasso_svi",
    "probit_ridge_cavi",
    "probit_ridge_gibbs",
    "probit_ridge_svi",
    "summary_gibbs",
    "summary_vi",
]
