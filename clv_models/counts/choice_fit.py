"""Shrunken response rates, and the decision to roll a tested campaign out."""

from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import sum_by
from clv_models.counts.mixture_fit import MixtureFit
from clv_models.counts.records import amount
from clv_models.counts.tallies import Responses
from clv_models.customers.columns import non_negative
from clv_models.errors import InputError


class ChoiceFit(MixtureFit[Responses]):
    def predict(self, data: Responses | None = None) -> pd.DataFrame:
        """By id, the `expected_rate` of response given its own record, and the `prior_rate` that this is shrunk to.

        Where an id has several rows, both are for the covariates of its last, which may have no contacts yet.
        """
        data = self._data_or_own(data)
        prior, posterior = self._rates(data)
        return pd.DataFrame({"expected_rate": posterior, "prior_rate": prior}, index=data.ids)

    def roll_out(
        self, data: Responses | None = None, *, cost: float, margin: float, remaining: Any = 1.0
    ) -> pd.DataFrame:
        """By id: the `observed_rate` and `expected_rate`, whether to `roll_out`, and the `expected_profit` if one does.

        `cost` is that of a contact, and `margin` what a response earns. `remaining` is how many contacts a roll-out
        makes: one number, one for each id, or a Series by id.
        """
        data = self._data_or_own(data)
        cost, margin = amount(cost, "cost", zero=True), amount(margin, "margin")
        if not isinstance(remaining, pd.Series) and np.shape(remaining) not in ((), (len(data),)):
            raise InputError(f"remaining must be one number, or one for each of the {len(data):,} ids.")
        contacts = non_negative(pd.Series(remaining, index=data.ids, name="remaining"))
        responses, tested = (pd.Series(sum_by(data._owner, each, len(data)), data.ids) for each in (data.x, data._size))
        rate = self._rates(data)[1]
        gain = rate * margin - cost
        table = {"observed_rate": responses / tested, "expected_rate": rate, "roll_out": gain > 0}
        return pd.DataFrame(table | {"expected_profit": gain * contacts}, index=data.ids)
