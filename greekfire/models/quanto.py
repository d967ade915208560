"""An asset that is quoted in one currency, and pays one for one in another."""

from greekfire.core.curves import RateForm
from greekfire.core.fields import Correlation, Volatility
from greekfire.core.schema import Schema


class Quanto(Schema):
    """The asset is quoted in another currency, and pays one for one in that of the market's `rate`."""

    rate: RateForm
    """That of the asset's own currency."""
    fx_volatility: Volatility
    correlation: Correlation
    """Of the asset with the exchange rate, which is the price of the asset's currency."""

    @property
    def drag(self) -> float:
        """What each unit of the asset's volatility takes off its drift."""
        return self.correlation * self.fx_volatility
