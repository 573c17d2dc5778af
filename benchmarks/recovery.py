"""Recover known effects from simulated data, after Tables 2 and 3 of Bachmann, Meierer and Näf (2021).

    python benchmarks/recovery.py [exogenous] [endogenous] [--runs 50]

As there: 3,000 customers over two years, α 170 and β 8 weeks, and purchases that aren't merged by day. The paper
doesn't give its covariates' distributions, so those are our own.
"""

import argparse
import itertools
import os
from concurrent.futures import ProcessPoolExecutor

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # the runs are parallel instead

import numpy as np
import pandas as pd
from scipy import special, stats

import clv_models as clv

CUSTOMERS, WEEKS, HOURS = 3000, 104, 168
START = pd.Timestamp("2020-01-06")
END = START + pd.Timedelta(weeks=WEEKS)
IDS = pd.DataFrame({"customer_id": range(CUSTOMERS)})
SHAPES = {"high": (4.5, 1.5), "low": (1.5, 0.5)}
ALPHA, BETA = 170, 8
EFFECTS = ["purchase.z", "attrition.z"]
SIZES = [
    (0.5, 0.5),
    (1, 1),
    (1.5, 1.5),
    (0.5, 1.5),
    (1.5, 0.5),
    *((g, 0) for g in (0.5, 1, 1.5)),
    *((0, g) for g in (0.5, 1, 1.5)),
    (0, 0),
]
MODEL = {"purchase": "z", "attrition": "z"}


def base_of(log: pd.DataFrame, **tables: pd.DataFrame) -> clv.CustomerBase:
    return clv.CustomerBase.from_transactions(log, time_unit="hour", end=END).with_covariates(**tables)


def exogenous_run(kind: str, homogeneity: str, sizes: tuple[float, float], seed: int) -> list[dict]:
    """A binary season, or the log of one plus a count of mailings from 0 to 16 that changes every eight weeks."""
    random = np.random.default_rng(seed)
    weeks = pd.DataFrame({"date": pd.date_range(START, END, freq="7D" if kind == "binary" else "56D")})
    if kind == "binary":
        tables = {"calendar": weeks.assign(z=weeks.index % 13 < 4)}
    else:
        panel = IDS.merge(weeks, how="cross")
        tables = {"panel": panel.assign(z=np.log1p(np.minimum(random.geometric(0.4, len(panel)) - 1, 16)))}
    r, s = SHAPES[homogeneity]
    truth = {"r": r, "alpha": ALPHA * HOURS, "s": s, "beta": BETA * HOURS} | dict(zip(EFFECTS, sizes, strict=True))
    arrivals = IDS.assign(date=START + pd.to_timedelta(random.integers(91, size=CUSTOMERS), "D"))
    log = clv.ParetoNBD(**MODEL).with_params(base_of(arrivals, **tables), truth, hessian=False).simulate(seed=seed)
    effects = clv.ParetoNBD(**MODEL).fit(base_of(log, **tables)).effects()
    return [
        {"covariate": kind, "homogeneity": homogeneity, "sizes": sizes, "effect": name, "true": truth[name]}
        | _judged(effects.loc[name], truth[name])
        for name in EFFECTS
    ]


def endogenous_run(method: str, biased: str, seed: int, samples: int) -> list[dict]:
    """A covariate that a Gaussian copula ties to the customer's own rates, with true effects of 0.5."""
    random = np.random.default_rng(seed)
    own, lottery, *others = random.normal(size=(4, CUSTOMERS))
    ties = [0.5 * (biased in ("both", process)) for process in ("purchase", "attrition")]
    buying, leaving = (
        stats.gamma.ppf(special.ndtr(tie * own + np.sqrt(1 - tie**2) * other), shape) / rate
        for tie, other, shape, rate in zip(ties, others, SHAPES["low"], (ALPHA, BETA), strict=True)
    )
    z = {"copula": stats.nbinom.ppf(special.ndtr(own), 1, 0.4) / 2, "copula, normal": own}.get(
        method, (own + lottery) / 2**0.5
    )
    lives = np.minimum(random.exponential(1 / (leaving * np.exp(0.5 * z))), WEEKS)
    who = np.repeat(IDS["customer_id"].to_numpy(), random.poisson(buying * np.exp(0.5 * z) * lives))
    repeats = pd.DataFrame(
        {"customer_id": who, "date": START + pd.to_timedelta(random.random(len(who)) * lives[who] * HOURS, "h")}
    )
    base = base_of(pd.concat([IDS.assign(date=START), repeats]), customers=IDS.assign(z=z, lottery=lottery))

    correction = clv.Endogenous("z", method.split(",")[0], [] if "copula" in method else ["lottery"])
    fit, naive = (
        clv.ParetoNBD(**MODEL, endogenous=correction).fit(base),
        clv.ParetoNBD(**MODEL).fit(base, hessian=False),
    )
    spread = fit.bootstrap(samples, seed).params.std()
    effects = pd.DataFrame(
        {"estimate": fit.params, "low": fit.params - 1.96 * spread, "high": fit.params + 1.96 * spread}
    )
    return [
        {"method": method, "biased": biased, "effect": name, "uncorrected": naive.params[name]}
        | _judged(effects.loc[name], 0.5)
        for name in EFFECTS
    ]


def _judged(effect: pd.Series, truth: float) -> dict:
    """An estimate that ran off has no interval. It counts as a miss, and stays out of the mean."""
    ran_off = bool(np.isnan(effect["low"]))
    return {
        "estimate": np.nan if ran_off else effect["estimate"],
        "ran_off": ran_off,
        "covered": effect["low"] <= truth <= effect["high"],
    }


def _collect(function, jobs: list[tuple]) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(itertools.chain.from_iterable(pool.map(function, *zip(*jobs, strict=True), chunksize=4)))


def _print(table: pd.DataFrame) -> None:
    table = table.reset_index()
    rows = [
        table.columns,
        ["---"] * table.shape[1],
        *table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else cell).to_numpy(),
    ]
    print("\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["exogenous", "endogenous"])
    parser.add_argument("--runs", type=int, default=50, help="of each scenario")
    parser.add_argument("--samples", type=int, default=30, help="of each bootstrap")
    options = parser.parse_args()
    summary = {
        "mean": ("estimate", "mean"),
        "sd": ("estimate", "std"),
        "coverage": ("covered", "mean"),
        "ran_off": ("ran_off", "mean"),
    }

    if "exogenous" in options.studies:
        scenarios = itertools.product(("binary", "count"), SHAPES, SIZES, range(options.runs))
        runs = _collect(exogenous_run, [(*scenario[:3], seed) for seed, scenario in enumerate(scenarios)])
        cells = runs.groupby(["covariate", "homogeneity", "sizes", "effect", "true"], sort=False).agg(**summary)
        _print(cells)
        cells["bias"] = cells["mean"] - cells.index.get_level_values("true")
        overall = {
            "bias": ("bias", "mean"),
            "largest_bias": ("bias", lambda each: each.abs().max()),
            "sd": ("sd", "mean"),
            "coverage": ("coverage", "mean"),
            "ran_off": ("ran_off", "mean"),
        }
        _print(cells.groupby(["covariate", "homogeneity", "effect"], sort=False).agg(**overall))
    if "endogenous" in options.studies:
        scenarios = [
            *itertools.product(("iv", "control_function", "copula"), ("both", "purchase", "attrition")),
            ("copula, normal", "both"),
        ]
        jobs = [
            (*scenario, seed, options.samples)
            for seed, (scenario, _) in enumerate(itertools.product(scenarios, range(options.runs)))
        ]
        _print(
            _collect(endogenous_run, jobs)
            .groupby(["method", "biased", "effect"], sort=False)
            .agg(uncorrected=("uncorrected", "mean"), **summary)
        )


if __name__ == "__main__":
    main()
