import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clv_models as clv
from tests.support import base_of, histories

LOG = [
    ("a", "2024-01-01 09:00", 10.0),
    ("a", "2024-01-11 09:00", 5.0),
    ("a", "2024-01-11 18:00", 15.0),
    ("b", "2024-01-08", 0.0),
    ("a", "2024-01-22", 40.0),
    ("c", "2024-01-25", 7.0),
    ("a", "2024-01-29", -45.0),
]


def test_histories_merge_days_and_net_refunds():
    table = base_of(LOG).to_frame()
    assert table.loc["a", ["x", "t_x", "T", "purchases", "revenue"]].tolist() == [2, 3, 4, 3, 25]
    assert table.loc["a", "mean_spend"] == 7.5  # the refund takes all of the 40, and 5 of the 20
    assert table.loc["b", ["x", "t_x", "T", "purchases"]].tolist() == [0, 0, 3, 1]
    assert table.loc["a", "last_purchase"] == pd.Timestamp("2024-01-22")


@pytest.mark.parametrize(("unit", "age"), [("day", 28), ("week", 4), ("month", 28 * 12 / 365), ("year", 28 / 365)])
def test_units(unit, age):
    assert base_of(LOG, time_unit=unit).T[0] == pytest.approx(age)


def test_hours_merge_only_equal_timestamps():
    base = base_of([*LOG, LOG[1]], time_unit="hour")
    assert (base.x[0], base.T[0]) == (3, 28 * 24 - 9)


def test_a_refund_after_the_split_never_reaches_training():
    train, holdout = base_of(LOG).split("2024-01-22")
    assert train.to_frame().loc["a", ["x", "mean_spend", "revenue"]].tolist() == [2, 30, 70]
    assert holdout.to_frame().loc["a"].tolist() == [0, 0, -45]
    assert (list(train.ids), holdout.new_customers, holdout.horizon) == (["a", "b"], 1, 1)


@pytest.mark.parametrize("at", [3, 3.1, np.int64(3), dt.date(2024, 1, 22), pd.Timestamp("2024-01-22 05:00")])
def test_ways_to_give_a_split(at):
    assert base_of(LOG).split(at)[0].end == pd.Timestamp("2024-01-22")


def test_a_split_day_belongs_to_training_in_hours_too():
    assert base_of(LOG, time_unit="hour").split("2024-01-11")[0].x[0] == 2


@pytest.mark.parametrize("at", ["2023-12-01", "2024-01-29", 0, 4, -1, np.inf, np.nan])
def test_a_split_outside_the_data_is_refused(at):
    with pytest.raises(clv.InputError, match=r"outside the data.*2024-01-01.*2024-01-29"):
        base_of(LOG).split(at)


def test_a_given_end_extends_or_cuts_the_data():
    assert base_of(LOG, end="2024-02-05").T[0] == 5
    cut = base_of(LOG, end="2024-01-15")
    assert (list(cut.ids), cut.x[0], cut.set_aside) == (["a", "b"], 1, {"after the end date": 3})


def test_rows_without_a_buyer_are_counted():
    base = base_of([*LOG, (None, "junk", 1.0), ("", "2024-01-02", 1.0), ("z", "2024-03-01", -5.0)])
    assert base.set_aside == {"no customer": 2, "customer with no purchase": 1}
    assert (len(base), base.end) == (3, pd.Timestamp("2024-01-29"))


def test_a_full_refund_leaves_no_crumb():
    rows = [("a", "2024-01-01", 9.0), ("a", "2024-01-02", 0.1), ("a", "2024-01-02", 0.2), ("a", "2024-01-03", -0.3)]
    assert base_of(rows).to_frame().loc["a", "mean_spend"] == 0


@pytest.mark.parametrize("ids", [["007", "7"], [900719925474099301, 900719925474099302], [1.5, 2.0], [3, "x"]])
def test_ids_keep_their_type_and_value(ids):
    assert base_of([(each, "2024-01-01", 1.0) for each in ids]).ids.tolist() == ids


@pytest.mark.parametrize(
    "dates",
    [
        pd.Series(pd.to_datetime(["2024-01-01 23:30", "2024-01-08 23:30"]).tz_localize("America/New_York")),
        ["2024-01-01T23:30:00-05:00", "2024-01-08T23:30:00-04:00"],
        [dt.date(2024, 1, 1), dt.date(2024, 1, 8)],
        pd.Series(["2024-01-01", "2024-01-08"], dtype="category"),
        pd.Series([dt.date(2024, 1, 1), dt.date(2024, 1, 8)], dtype="date32[pyarrow]"),
        np.array(["2024-01-01", "2024-01-08"], dtype="datetime64[s]"),
    ],
)
def test_kinds_of_date_keep_their_local_day(dates):
    base = clv.CustomerBase.from_transactions(pd.DataFrame({"customer_id": 1, "date": dates}))
    assert (base.start, base.end) == (pd.Timestamp("2024-01-01"), pd.Timestamp("2024-01-08"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("a", "01/02/2024", 1.0), "not a date.*01/02/2024"),
        (("a", 20240102, 1.0), "not a date"),
        (("a", None, 1.0), "missing"),
        (("a", "2024-01-02", np.nan), "'amount' is missing.*index 7"),
        (("a", "2024-01-02", np.inf), "finite"),
    ],
)
def test_bad_rows_are_named(row, message):
    with pytest.raises(clv.InputError, match=message):
        base_of([*LOG, row])


def test_an_id_of_two_types_is_refused():
    with pytest.raises(clv.InputError, match="both as text and as a number"):
        base_of([(1, "2024-01-01", 1.0), ("1", "2024-01-02", 1.0)])


def test_a_missing_column_lists_the_others():
    with pytest.raises(clv.InputError, match=r"no column 'Id'.*'customer_id'"):
        base_of(LOG, id="Id")


@pytest.mark.parametrize("row", [(1.5, 1, 2), (1, 3, 2), (0, 1, 2), (-1, 1, 2), (1, 0, 0), (1, np.nan, 2)])
def test_impossible_summaries_are_refused(row):
    with pytest.raises(clv.InputError, match="first at index 1"):
        histories((1, 1, 2), row)


def test_a_summary_base_says_what_it_cannot_do():
    with pytest.raises(clv.InputError, match="made from a summary"):
        histories((1, 1, 2)).split(1)


def test_weights_in_a_series_are_matched_by_id():
    assert base_of(LOG).with_weights(pd.Series({"c": 3, "a": 1, "b": 2})).weights.tolist() == [1, 2, 3]
    with pytest.raises(clv.InputError, match="missing"):
        base_of(LOG).with_weights(pd.Series({"a": 1, "b": 2}))


def test_the_order_of_rows_changes_nothing():
    days = pd.date_range("2020-01-01", periods=700)
    log = pd.DataFrame({"customer_id": np.arange(700) % 3 * 5, "date": days, "amount": np.arange(700) % 11 - 3.0})
    tables = [base_of(each).to_frame() for each in (log, log.sample(frac=1, random_state=0))]
    pd.testing.assert_frame_equal(*tables)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9), st.integers(-20, 20)), max_size=30))
def test_any_log_matches_a_plain_reckoning(rows):
    rows = [(0, 0, 1), *rows]
    table = base_of([(c, np.datetime64("2024-01-01") + day, float(money)) for c, day, money in rows]).to_frame()
    assert set(table.index) == {c for c, _, money in rows if money >= 0}
    for customer in table.index:
        own = sorted(((day, money) for c, day, money in rows if c == customer), key=lambda row: (row[0], row[1] < 0))
        days = {}
        for day, money in own:
            if money >= 0:
                days[day] = days.get(day, 0) + money
            for earlier in sorted(days, reverse=True):
                taken = min(days[earlier], max(-money, 0))
                days[earlier] -= taken
                money += taken
        found = table.loc[customer]
        assert found["revenue"] == sum(money for _, money in own)
        assert (found["x"], round(found["t_x"] * 7)) == (len(days) - 1, max(days) - min(days))
        if len(days) > 1:
            assert found["mean_spend"] == pytest.approx(np.mean(list(days.values())[1:]))
