"""The few warnings that are worth reading first: those that bear on most money, each with what to do."""

from collections.abc import Iterable

from clv_models.notes import Note

MOST_WARNINGS = 5
_NEGLIGIBLE_SHARE = 0.02
# A doubt about the input can bear on any part of the result, unless it says on how much money.
_SHARE_OF_A_DOUBT = 0.5

_LIMIT_THE_HORIZON = "For a budget, limit the value with prediction.clv_horizon."
_USE_THE_RANGE = "Plan with the range of the totals, which allows for such errors."
_LONGER_EXPORT = "Export a longer period if you can, and until then plan with the range of the totals."
# By code: the share of the value that a warning bears on if it doesn't say, and what to do if it doesn't say.
_MODEL_WARNINGS = {
    "untested": (1.0, "Treat the figures as a rough guide, and export a longer period."),
    "no_positive_amount": (1.0, "Check the column of amounts."),
    "no_attrition": (0.5, _LIMIT_THE_HORIZON),
    "little_attrition": (0.5, _LIMIT_THE_HORIZON),
    "nobody_leaves": (0.5, _LIMIT_THE_HORIZON),
    "nobody_left": (0.5, _LIMIT_THE_HORIZON),
    "nobody_renewed": (0.5, "Check the column of end dates, and the billing period."),
    "value_beyond_data": (0.75, ""),
    "holdout_bias": (0.2, _USE_THE_RANGE),
    "short_training": (0.2, _LONGER_EXPORT),
    "short_seasonal_training": (0.2, _LONGER_EXPORT),
    "one_cohort": (0.1, "Export more customers or a longer period, or set cohorts.by to none."),
    "few_leavers_on_plan": (0.2, "Treat the values on that plan as rough."),
    "baseline_wins": (0.1, "Let more families compete in models.families."),
    "borrowed_model_misfits": (0.3, "Treat these customers' values as rough until they have a longer history."),
    "borrowed_spend_misfits": (0.3, "Check whether prices or the currency have changed."),
    "heavy_tail": (0.1, "Check that the largest orders are real."),
    "spend_replaced": (0.1, "Check models.spend_formula and the amounts."),
    "family_replaced": (0.1, "See benchmark.csv, and simplify any formula."),
    "unpaid_value": (0.1, ""),
    "flat_acquisition": (0.1, "If you expect them to rise or fall, give a plan in data.acquisition_plan."),
    "spend_without_customers": (0.1, "Check those rows of the spend."),
    "spend_left_out": (0.05, ""),
    "no_ranges": (0.1, "Simplify any formula, or use fewer cohorts."),
}


def about_the_models(note: Note, scope: float = 1.0) -> Note:
    """The note with what to do, and with the `share` of the value that it bears on. `scope` is its cohorts' share."""
    share, advice = _MODEL_WARNINGS.get(note.code, (0.0, ""))
    own = note.fields.get("share", share) if share else 0.0
    return note.reworded(f"{note} {advice}".strip(), share=float(own * scope))


def rank_warnings(notes: Iterable[Note], revenue: float | None = None) -> tuple[list[Note], list[Note]]:
    """Pick the warnings to show first.

    Parameters
    ----------
    notes : iterable of Note
        Each may have the ``share`` of the value that it bears on, or the ``money`` of the past.
    revenue : float, optional
        The past revenue, of which that money is a part.

    Returns
    -------
    warnings : list of Note
        At most five, those that bear on most money first.
    remarks : list of Note
        The rest, in the same order.
    """

    def share(note: Note) -> float:
        if revenue and note.fields.get("money") is not None:
            return min(abs(note.fields["money"] / revenue), 1.0)
        return note.fields.get("share", _SHARE_OF_A_DOUBT)

    ranked = sorted(dict.fromkeys(notes), key=share, reverse=True)
    shown = min(sum(share(each) >= _NEGLIGIBLE_SHARE for each in ranked), MOST_WARNINGS)
    return ranked[:shown], ranked[shown:]
