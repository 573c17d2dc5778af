"""What a snapshot's files hold, for the manual and for Dagster's schemas.

A key lists the names that share a meaning, and * in a name stands for any text. Links start at the manual's reference.
"""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase

FILES = {
    "report.html": (
        "One page that needs no other file. Its top is for anybody, and the details follow. The 3,000 most valuable "
        "customers can be searched, sorted and saved."
    ),
    "customers.parquet, customers.csv": "[One row for each customer](columns.md)",
    "summary.json": "The totals, the warnings, and what they came from",
    "business.csv": (
        "By `month`: the actual `revenue`, `purchases` and `new_customers`. The column `backtest` is the forecast that "
        "was made in the test, for `backtest_days` of the month. For its `days_forecast` come the `expected_…` figures "
        "with their ranges, and their parts `…_from_today` and `…_from_future`. The active customers are at its end."
    ),
    "cohort_layers.csv": (
        "By `month` and `cohort`, the actual and the expected revenue and purchases. The actual revenue adds up to "
        "the input's."
    ),
    "cohort_ages.csv": (
        "By `cohort` and `age`, the running totals for each customer, and whether each `is_actual`. `repeat_share`, "
        "or for subscriptions `retention`, is Kaplan and Meier's estimate, up to the age that 30% of the cohort have "
        "reached."
    ),
    "payback.csv, new_customers.csv": (
        "[What cohorts pay back](../business.md#payback), and [what a new customer is "
        "worth](../scenarios.md#what-is-a-new-customer-worth)"
    ),
    "forecast.csv": (
        "Cumulative expected purchases and revenue up to each `date`: of today's customers, and as "
        "`cumulative_business_…` with those to come"
    ),
    "backtest.csv, benchmark.csv": "The tests of the whole base, and [of each cohort](../results.md#the-benchmark)",
    "forecast_scores.csv": "[How earlier forecasts did](../results.md#what-changed)",
    "parameters.csv": (
        "Each `estimate` and `std_error`, by cohort, model and stage, with an effect's `z` and `p_value`. Fits to the"
        " whole base are named `whole_base.…`."
    ),
    "set_aside.csv": "Each row that wasn't used, with its `line` and `reason`",
    "clv.toml, input, fits": (
        "What it takes to reproduce the results, and the final fits for `clv score` and `clv_models.load`"
    ),
}

SUMMARY = {
    "total_clv, total_expected_revenue, total_expected_purchases, total_active_customers": (
        "Of today's customers only, each with `_low` and `_high`"
    ),
    "business_revenue, business_purchases": (
        "Within the horizon, with the customers to come: `future_customers` and `future_customers_revenue`"
    ),
    "worth_by_years": "The part of `total_clv` that comes within so many years",
    "break_even": "What a new customer brings in their first 6, 12 and 24 months",
    "total_clv_by_model": "What `total_clv` would be by each family alone",
    "changes": "The steps from the previous results' total to this one, as in the next table",
    "backtest, backtest_by_year, business_backtest, budget_by_hand": "How the forecast did on the past",
    "spend_model, rate_drift, acquisition": "[What was chosen](../forecasts.md)",
    "warnings, remarks": "The five that matter most, and the rest",
}

BACKTEST = {
    "training_end, holdout_periods, customers_tested": "The test",
    "model, weight, chosen": "The family and its weight. The forecast that is made of them is the chosen row.",
    "expected_*, actual_*, *_bias, *_rmse": (
        "For `purchases` and `revenue`: the totals, their error as a share, and the error by customer"
    ),
    "gini": "The normalised Gini coefficient of revenue: 1 for a perfect ranking of customers, and 0 for a random one",
    "expected_buyers, actual_buyers, incidence_error, brier": "Of the chance of buying at all",
}

BENCHMARK = {
    "cohort, model": "What was tested",
    "status, reason": "`ok`, `failed` or `skipped`. One family's failure doesn't end a refresh.",
    "log_likelihood, aic, bic, kkt1, kkt2, seconds": (
        "Of the training fit. The likelihoods of BG/BB, the Markov model and the recent rate are of other events, and"
        " can't be compared with the rest. Where there is a season, the blend's families are fitted in [business "
        "time](../methods.md#seasons), and `pareto_nbd_seasonal` in real time."
    ),
    "r_hat, ess": "For the sampled families: the worst R-hat and the least effective sample size",
    "training_end, holdout_periods, customers_tested, actual_total, predicted_total, customers_left_out": (
        "The test, and its customers' purchases. Those first seen after the split are left out."
    ),
    "mae, rmse, correlation": "Of purchases by customer",
    "bias": "The error of the total, as a share of it: −0.1 is 10% too low",
    "weekly_error": (
        "The mean absolute error of the weekly totals, as a share of their mean. Data shorter than eight weeks use "
        "days."
    ),
    "weekly_mape, weekly_mad": (
        "The mean absolute percentage error of the weekly totals, without empty weeks; the mean absolute error by "
        "customer and week"
    ),
    "*_quarter, *_half": "For the first quarter and half of the holdout",
    "coverage, coverage_frequent": (
        "The share of customers whose purchases were in their interval; the same for those with three or more past "
        "purchases"
    ),
    "log_score, brier": (
        "The mean of −ln of the chance given to the actual count, taken as at least 1e-9; the mean squared error of "
        "`p_purchase`. Lower is better."
    ),
    "top10_hit_rate, top20_hit_rate": (
        "The share of the truly best customers that the forecast picks. Ties share places."
    ),
    "spend_*": "The errors for money, net of refunds. `spend_rmse_own_mean` uses each customer's own mean.",
    "gain, gain_std_error": "The mean paired difference from the default's error, positive where this model is better",
    "chosen, weight": "The model that values the cohort, and each fit's share of the forecast",
    "total_clv": (
        "The cohort's value under this model, refitted to all the data. A slow or learned family with no share isn't "
        "refitted, and any fit to the whole base stands in."
    ),
}

CHANGES = {
    "customers_gone": "The previous value of those who are no longer in the input",
    "new_customers": "The value of those who weren't in it",
    "changed_values": (
        "What the previous fits make of the others' new data: their purchases, their silence, and the time that passed"
    ),
    "changed_settings": "A new margin, discount rate or value horizon, on those fits",
    "changed_model": (
        "The rest: the new fits against the previous ones. `models` names the cohorts whose choice changed."
    ),
}

PAYBACK = {
    "cohort, channel, customers": (
        "The group. An empty cell stands for all. With a table of spend, only the months that it covers count."
    ),
    "value_per_customer*": "Over the whole life, past and future, discounted to the day they came",
    "break_even_6, break_even_12, break_even_24": (
        "What a customer has brought by that month, undiscounted: the most that one could have paid"
    ),
    "spend, cost_per_customer, value_over_cost*": "With a table of spend",
    "payback_month*, has_paid_back": (
        "The first month by which the group has brought what it cost, or empty if that is after 60; and whether that "
        "has happened"
    ),
}

SET_ASIDE = {
    "failed payment, voided or cancelled order, draft or quote, lost or open deal, never paid, test": (
        "A status, a type or a flag such as `cancelled_at` says so."
    ),
    "not a purchase": "An event such as a view, or a payout or fee",
    "payment of an invoice": "The file has both, and the invoice counts.",
    "not in data.keep, in data.drop, after the end date, another currency": "A setting excludes it.",
    "no customer, guest with no email": "Nothing says who bought. Any number of these is ordinary.",
    "customer with no purchase, refund with no amount": "There is nothing to take the refund off, or nothing to take.",
    "further line of an order, part of another line, repeated on another sheet": "Its money counts on another row.",
    "repeated header, heading or total row, total row": "It is no transaction.",
    "unreadable date, unreadable amount, more fields than the header": (
        "Together, over 5% of the rows with a customer is a refusal."
    ),
    "stray date": (
        "A placeholder such as 9999-12-31, or one of a few rows (under 1%) that lie far from all the others. After "
        "them, far is over 60 days and three times the longest usual gap. Before them, it is over two years and the "
        "data's own span. A shorter silence before the last rows gets a warning. With `data.end` set, late rows up to "
        "that date count."
    ),
}


def meanings_of(names: Iterable[str], declared: Mapping[str, str]) -> dict[str, str]:
    """For those of the names that are declared. A whole name goes before a pattern."""
    by_name = {name: meaning for key, meaning in declared.items() for name in key.split(", ")}
    found = {name: by_name[each] for name in names for each in by_name if fnmatchcase(name, each)}
    return {name: by_name.get(name, meaning) for name, meaning in found.items()}
