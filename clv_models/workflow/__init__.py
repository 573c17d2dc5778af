"""From a customer base to every customer's value: cohorts, tests, blend, final fits, uncertainty and values.

`value_customers` runs all the steps. Each is a public function too, which takes an `Analysis` and returns a typed
result, which you save there for the later steps. In their order:

- `begin_analysis` and `find_seasons`: the cohorts and the candidates, and the yearly patterns.
- `backtest_model` and `backtest_whole_base`: one model's fits at each split date, and then the weights and errors.
- `refit_whole_base`: the whole base's model, on all the data.
- `fit_candidate` and `fit_spend`: a cohort's fits up to its split.
- `benchmark_cohort` and `choose_model`: the holdout test, and how far the cohort departs from the whole base.
- `refit_cohort` and `bootstrap_cohort`: the fits to all the data, and their samples.
- `value_part`: the customers' values, for `Analysis.save_values`, and their sums.
- `diagnose_cohort`, `add_up_cohort` and `value_new_customers`: the totals with their ranges, and a newcomer's value.
- `forecast_acquisition`, `backtest_business`, `follow_part` and `forecast_business`: the whole business.
- `summarise` and `explain_customer`: the summary, and one customer's story.

The public names are listed in `__init__.pyi`, and are imported when they are first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
