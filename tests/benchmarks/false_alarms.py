"""How often the check fails a right sampler: python tests/benchmarks/false_alarms.py [--seeds 200] [MODEL ...]"""

import argparse

import virdsl

MODELS = {
    "normal": """
        data y[N]
        m ~ Normal(0, sd=2)
        tau ~ Gamma(2, rate=2)
        y ~ Normal(m, prec=tau)
    """,
    "groups": """
        data g[N] in J
        data y[N]
        s ~ HalfCauchy(scale=1)
        a[J] ~ Normal(0, sd=s)
        y ~ Normal(a[g], sd=1)
    """,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help="names above, library names or paths")
    parser.add_argument("--seeds", type=int, default=200)
    options = parser.parse_args()
    for name in options.models:
        model = virdsl.parse(MODELS[name]) if name in MODELS else virdsl.load(name)
        reports = [model.check(seed=seed) for seed in range(options.seeds)]
        alarms = [report for report in reports if not report.passed]
        whole = sum(all(part.overall != "skipped" for part in report.parts) for report in reports)
        print(*alarms, f"{name}: {len(alarms)} false alarms in {len(reports)} seeds; {whole} ran every part", sep="\n")
