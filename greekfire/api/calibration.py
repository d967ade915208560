"""From quotes to a market: the request and its answer."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, field_serializer, model_validator

from greekfire.api.request import DatedRequest
from greekfire.calibration.inputs import Conventions, DeltaQuote, Exercise, KnownMarket, ModelName, Quote
from greekfire.calibration.results import CalibrationProgress, Fit, FittedQuote
from greekfire.core import limits
from greekfire.core.blas import single_threaded_blas
from greekfire.core.calendar import dates_of
from greekfire.core.curves import ZeroCurve
from greekfire.core.display import Table, Tabular
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.fields import Choice, items
from greekfire.core.schema import is_absent
from greekfire.models.heston import Heston
from greekfire.models.jumps import Jumps
from greekfire.models.market import Market
from greekfire.models.stochastic_local import Mixing, StochasticLocal

__all__ = ["CalibrationAnswer", "CalibrationProgress", "CalibrationRequest", "Quote", "calibrate"]


class CalibrationRequest(DatedRequest):
    """Quotes, what is known of their market, and the model to fit."""

    market: KnownMarket
    quotes: Annotated[tuple[Quote, ...], items(0, limits.MAX_QUOTES)] = ()
    exercise: Choice[Exercise] = "european"
    """`american` takes the early-exercise premium out of the prices first."""
    delta_quotes: Annotated[tuple[DeltaQuote, ...], items(0, limits.MAX_CURVE_POINTS)] = ()
    """In place of `quotes`, for FX. The market's `dividend_yield` is the foreign rate."""
    conventions: Conventions = Conventions()
    model: Choice[ModelName] = "surface"
    mixing: Mixing | None = None
    """For `stochastic_local`: the share of the fitted `xi` that is kept. By default, all of it."""

    @model_validator(mode="before")
    @classmethod
    def _count_before_reading(cls, data: Any) -> Any:
        quotes = data.get("quotes") if isinstance(data, Mapping) else None
        if isinstance(quotes, Sized) and len(quotes) > limits.MAX_QUOTES:
            raise Refusal(("quotes",), f"there are {len(quotes):,}; send at most {limits.MAX_QUOTES:,} quotes")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.quotes and self.delta_quotes:
            raise Refusal(("delta_quotes",), "send either quotes or delta_quotes, not both")
        if not self.quotes and not self.delta_quotes:
            example = '{"expiry": 0.5, "strike": 100, "option": "call", "bid": 5.1, "ask": 5.3}'
            raise Refusal(("quotes",), f"there are no quotes; send a list of such as {example}, or delta_quotes")
        if self.quotes and self.conventions != Conventions():
            raise Refusal(("conventions",), "these apply to delta_quotes; with quotes by strike, leave them out")
        if self.delta_quotes and self.exercise == "american":
            raise Refusal(("exercise",), "delta_quotes are of European options; leave this out")
        if self.mixing is not None and self.model != "stochastic_local":
            raise Refusal(("mixing",), "it applies to the model stochastic_local; choose that, or leave this out")
        if self.market.jumps and self.model != "heston":
            raise Refusal(("market", "jumps"), "leave them out, or choose the model heston, which keeps them as sent")
        return self


class CalibrationAnswer(Tabular):
    """The fitted market, and how well it fits."""

    market: Market
    """The request's, completed. A price request takes it unchanged."""
    quotes: tuple[FittedQuote, ...]
    """One for each that was sent, in order. A delta quote gives one for each of its three or five strikes."""
    fit: Fit
    warnings: tuple[Notice, ...] = ()
    name: str | None = Field(default=None, exclude_if=is_absent)
    """What a server has stored the market as, if it was asked to."""
    version: int | None = Field(default=None, exclude_if=is_absent)

    @field_serializer("market", mode="wrap")
    def _without_unused_fields(self, market: Market, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return type would replace the market's own in the OpenAPI schema.
        kept = market.model_fields_set
        return {name: value for name, value in handler(market).items() if name in kept and value is not None}

    def _records(self) -> list[dict[str, Any]]:
        return [dict(quote) for quote in self.quotes]

    def _table(self) -> Table:
        by_expiry = defaultdict(list)
        for quote in self.quotes:
            if quote.expiry is not None:
                by_expiry[quote.expiry].append(quote)
        header = ["expiry", "years", "quotes", "used", "rms error (points)", "max error (points)"]
        expiries = sorted(by_expiry)
        dates = dates_of(np.array(expiries), self.market) or [""] * len(expiries)
        rows = [[str(date), *_row(expiry, by_expiry[expiry])] for date, expiry in zip(dates, expiries, strict=True)]
        return Table(header, rows, [*self._summary(), *(f"warning: {notice.message}" for notice in self.warnings)])

    def _summary(self) -> list[str]:
        fit = self.fit
        inside = "" if fit.share_inside_spread is None else f"; {fit.share_inside_spread:.1%} inside the spread"
        lines = [
            f"{fit.used:,} of {len(self.quotes):,} quotes used; error in volatility points: "
            f"rms {100 * fit.rms_volatility_error:.3f}, max {100 * fit.max_volatility_error:.3f}{inside}"
        ]
        if self.name:
            lines.append(f"stored as {self.name}, version {self.version}")
        reasons = Counter(quote.left_out.partition(":")[0] for quote in self.quotes if quote.left_out)
        if reasons:
            lines.append("left out: " + ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common()))
        lines.append(f"rate {_level(self.market.rate)}; dividend yield {_level(self.market.dividend_yield)}")
        if isinstance(self.market.volatility, Heston):
            lines.append(f"heston: {_numbers(self.market.volatility)}")
        if isinstance(model := self.market.volatility, StochasticLocal):
            lines.append(f"heston: {_numbers(model.heston)}; mixing {model.mixing:g}")
        if self.market.jumps:
            lines.append(f"jumps: {_numbers(self.market.jumps)}")
        return lines


def _level(rate: float | ZeroCurve) -> str:
    return f"{rate.values[-1]:.2%} to {rate.times[-1]:.3g} years" if isinstance(rate, ZeroCurve) else f"{rate:.2%}"


def _numbers(model: Heston | Jumps) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in vars(model).items() if name != "type")


def _row(expiry: float, quotes: Sequence[FittedQuote]) -> list[str]:
    errors = [
        100 * abs(quote.fitted_volatility - quote.volatility)
        for quote in quotes
        if not quote.left_out and quote.fitted_volatility is not None and quote.volatility is not None
    ]
    sizes = [f"{math.hypot(*errors) / math.sqrt(len(errors)):.3f}", f"{max(errors):.3f}"] if errors else ["", ""]
    return [f"{expiry:.4f}", f"{len(quotes):,}", f"{len(errors):,}", *sizes]


def calibrate(
    request: CalibrationRequest,
    progress: Callable[[CalibrationProgress], None] | None = None,
    *,
    spot_may_move: bool = False,
) -> CalibrationAnswer:
    """`progress` is called often, and may raise to stop the fit. A spot read from a file may move."""
    # Imported here, so that a process that only prices loads no solver.
    from greekfire.calibration.fitting import Choices, Reporter, fit_deltas, fit_quotes

    reporter = Reporter(progress)
    mixing = 1.0 if request.mixing is None else request.mixing
    choices = Choices(request.model, request.exercise == "american", spot_may_move, mixing)
    with single_threaded_blas():
        if request.delta_quotes:
            fitted = fit_deltas(request.market, request.delta_quotes, request.conventions, choices, reporter)
        else:
            fitted = fit_quotes(request.market, request.quotes, choices, reporter)
    made_on = fitted.market.valuation_date
    market = fitted.market.model_copy(update={"as_of": made_on}) if made_on else fitted.market
    return CalibrationAnswer(market=market, quotes=fitted.quotes, fit=fitted.fit, warnings=fitted.warnings)
