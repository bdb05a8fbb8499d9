"""What borrowing costs as a rate, also where the lender quotes a flat fee.

An advance's rate is the internal rate of return of what the platform keeps of the plan's mean
sales, once an earlier balance is cleared. Past the horizon, sales go on at their mean.
"""

import math

import numpy as np

from sppy_cash.case.fields import YEAR
from sppy_cash.case.schema import Case, CashAdvance

# For a case that does not say how long its periods are. The paper's are fortnights.
USUAL_DAYS = 14
_DAYS_IN = {"d": 1, "w": 7, "m": YEAR / 12}
_LONGEST = 5000  # periods of repayment that are followed


def yearly(case: Case, rate: float) -> float:
    """Return a period's rate, compounded over a year."""
    days: float = USUAL_DAYS
    if case.history:
        days = int(case.history.period[:-1]) * _DAYS_IN[case.history.period[-1]]
    return math.expm1(min(math.log1p(rate) * YEAR / days, 700))


def advance_rate(terms: CashAdvance, amount: float, revenue: np.ndarray) -> float | None:
    """Return an advance's internal rate of return a period, or None if sales do not repay it.

    The `amount` comes now, and the platform keeps its share at the close of each period. That
    clears any earlier balance first. Past the horizon, `revenue` goes on at its mean.
    """
    sales = np.append(revenue, np.full(_LONGEST, np.mean(revenue)))
    due = (1 + terms.fee) * amount
    repaid = (terms.share * np.cumsum(sales) - terms.owed).clip(0, due)
    if not 0 < due <= repaid[-1]:
        return None
    flows = np.trim_zeros(np.diff(repaid, prepend=0), "b")
    # It is the fee itself if all is repaid in period 1.
    low, high, waits = 0.0, terms.fee, np.arange(1, len(flows) + 1)
    for _ in range(60):
        rate = (low + high) / 2
        low, high = (rate, high) if flows @ (1 + rate) ** -waits > amount else (low, rate)
    return high
