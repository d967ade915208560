"""An exchange rate's forward runs from the spot date to delivery, each some business days after the dates quoted."""

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.core import limits
from greekfire.core.black import Array
from greekfire.core.calendar import calendar_of
from greekfire.core.curves import ZeroCurve, curve_of
from greekfire.core.tenors import Tenor


class Delivery:
    def __init__(self, carry: Carry, spot_lag: int) -> None:
        self._carry = carry
        self._lag = Tenor(spot_lag, "BD")

    def foreign_discount(self, expiry: float) -> float:
        """What turns a forward delta into a spot one."""
        times = self._lagged(np.array([0.0, expiry]))
        at_spot_date, at_delivery = self._carry.forward_before_dividends(times) * self._carry.discount(times)
        return float(at_delivery / at_spot_date)

    def taken_up(self, expiries: Array) -> Carry:
        """With the yield that gives each expiry the forward to its delivery. After the last, it runs on as sent."""
        carry = self._carry
        if not self._lag.length or carry.market.future:
            return carry
        expiries = np.unique(expiries)
        at_spot_date, *at_deliveries = carry.forward_before_dividends(self._lagged(np.append(0.0, expiries)))
        gains = np.log(carry.spot * np.array(at_deliveries) / at_spot_date / carry.forward_before_dividends(expiries))
        sent = carry.market.dividend_yield
        times = np.union1d(expiries, sent.times if isinstance(sent, ZeroCurve) else [])
        times = np.union1d(times[times > 0], min(times[-1] + 1, limits.MAX_YEARS))
        times = times if len(times) <= limits.MAX_CURVE_POINTS else expiries
        integrals = curve_of(sent).integral(times) - np.interp(times, [0, *expiries], [0, *gains])
        return carry.with_curve("dividend_yield", times, integrals / times, decimals=12)

    def _lagged(self, times: Array) -> Array:
        calendar = calendar_of(self._carry.market)
        return calendar.times_after(times, self._lag) if calendar and self._lag.length else times + self._lag.years
