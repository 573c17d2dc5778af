"""What is worth a warning in orders that could be read."""

import numpy as np
import pandas as pd

from clv_pipeline.errors import counted
from clv_pipeline.ingest.orders import Orders
from clv_pipeline.ingest.profile import Profile
from clv_pipeline.ingest.rows import NO_CUSTOMER, STRAY_DATE, UNREADABLE
from clv_pipeline.ingest.several import with_places

_NOBODY = r"(?i)0+|-1|null|none|nan|#?n/?a|\\N|-|guest|anonymous|unknown|walk.?in|cash"
_QUIET_END = pd.Timedelta(days=5)
_FEW_ROWS = 0.01
_MANY_REFUNDS = 0.3
_FEW_CUSTOMERS = 100


def input_warnings(orders: Orders) -> list[str]:
    profile = orders.profile
    old = (
        _old_customers(profile.customers["first"].reset_index(drop=True), orders.end)
        if orders.roles.end is None
        else None
    )
    return [*reading_warnings(orders), *filter(None, [old, _few_customers(len(profile.customers))])]


def reading_warnings(orders: Orders) -> list[str]:
    """Those that hold whether models are fitted to the log or only score it."""
    profile = orders.profile
    ids = profile.customers.index
    findings = [_placeholder_customer(ids), _emails_in_two_cases(ids)]
    if orders.roles.end is None:
        findings[0] = findings[0] or _till_account(profile)
        findings += [_quiet_end(profile.purchases, orders.end), _mostly_refunds(profile.refunds / profile.rows)]
    return [*orders.warnings, *_set_aside_warnings(orders), *filter(None, findings)]


def _few_customers(count: int) -> str | None:
    if count >= _FEW_CUSTOMERS:
        return None
    return f"There {'is' if count == 1 else 'are'} only {counted(count, 'customer')}, too few for reliable estimates."


def _set_aside_warnings(orders: Orders) -> list[str]:
    warnings = []
    for reason, rows in sorted(orders.rows_set_aside.items()):
        if reason in (*UNREADABLE, STRAY_DATE):
            lines = ", ".join(map(str, orders.examples[reason])) + (" …" if rows > len(orders.examples[reason]) else "")
            cure = " If a late date is real, set data.end to it." if reason == STRAY_DATE else ""
            warnings.append(
                f"Set aside {counted(rows, 'row')}: {reason} ({with_places(f'line {lines}', orders.files)}).{cure}"
            )
        elif reason == NO_CUSTOMER and rows > 0.1 * orders.rows_read:
            warnings.append(
                f"{rows / orders.rows_read:.0%} of the rows have no customer. Their revenue is in no total."
            )
    return warnings


def _placeholder_customer(ids: pd.Index) -> str | None:
    suspects = ids[ids.str.fullmatch(_NOBODY)]
    if suspects.empty:
        return None
    return (
        f"The customer {suspects[0]!r} may stand for buyers who weren't identified, but is valued as one person. "
        "If so, empty that id in the export."
    )


def _emails_in_two_cases(ids: pd.Index) -> str | None:
    emails = ids[ids.str.contains("@", regex=False)]
    if (twins := emails[emails.str.lower().duplicated()]).empty:
        return None
    return (
        f"Ids that differ only in case, such as {twins[0]!r}, count as different customers ({len(twins):,} here). "
        "If they are the same people, export the emails in lower case."
    )


def _till_account(profile: Profile) -> str | None:
    """One "customer" who buys on most days on which anybody does, and far more often than the keenest others."""
    ids, counts = profile.customers.index, profile.customers["days"].to_numpy()
    trading_days = profile.purchases.index.normalize().nunique()
    if len(counts) < _FEW_CUSTOMERS or counts.max() < max(0.75 * trading_days, 5 * np.quantile(counts, 0.99)):
        return None
    return (
        f"The customer {ids[counts.argmax()]!r} buys on {counts.max() / trading_days:.0%} of all days, like a guest or "
        "till account, but is valued as one person. If it is one, empty that id in the export."
    )


def _quiet_end(counts: pd.Series, end: pd.Timestamp) -> str | None:
    """A long silence at the end, even one that a few rows break, makes everybody look as if they had left."""
    days = pd.Series([*counts.index, end])
    usual = int((counts.cumsum() < (1 - _FEW_ROWS) * counts.sum()).sum())
    gaps = days.diff()
    silences = gaps[usual + 1 :][gaps > max(_QUIET_END, 3 * gaps[: usual + 1].max())] if usual else gaps[:0]
    if silences.empty:
        return None
    last = days[silences.index[0] - 1]
    return (
        f"Hardly any purchase follows {last:%Y-%m-%d}, but the data end on {end:%Y-%m-%d}, so everybody looks inactive "
        "and values are far lower. If the export is complete only up to the first date, set data.end to it."
    )


def _mostly_refunds(share: float) -> str | None:
    if share <= _MANY_REFUNDS:
        return None
    return f"{share:.0%} of the amounts are negative, and count as refunds. Check that the signs aren't reversed."


def _old_customers(first_purchases: pd.Series, end: pd.Timestamp) -> str | None:
    """A log that starts mid-business opens with a wave of "new" customers, and arrivals then go on more slowly."""
    start = first_purchases.min()
    if end == start:
        return None
    arrivals = np.histogram((first_purchases - start) / (end - start), bins=12, range=(0, 1))[0]
    later = np.median(arrivals[3:])
    if later == 0 or arrivals[0] < 1.5 * later + 3 * np.sqrt(later):
        return None
    return (
        f"The log seems to start in the middle of the business's life: it opens with {arrivals[0] / later:.1f} times "
        "the later rate of first purchases. The first cohort then holds old customers, who are treated as new."
    )
