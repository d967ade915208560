"""Lowers a market onto a timeline."""

from collections.abc import Mapping
from dataclasses import replace

from greekfire.core.curves import curve_of
from greekfire.core.params import real
from greekfire.core.settings import Scheme
from greekfire.core.timeline import Timeline
from greekfire.models.base import Lowering
from greekfire.models.coordinates import coordinate_of
from greekfire.models.correlation import SINGLE_ASSET, lower_correlation
from greekfire.models.dividend_process import lower_dividends
from greekfire.models.dynamics import AssetProcess, Dynamics
from greekfire.models.law import Diffusion
from greekfire.models.market_model import MarketModel
from greekfire.models.rates import Accrual, Clock, DiscountCurve


def lowerings_of(
    model: MarketModel, timeline: Timeline, scheme: Scheme, reference: MarketModel | None = None
) -> list[Lowering]:
    """One for each asset."""
    slides = timeline.slides(model.flat_until)
    return [
        Lowering(
            timeline=timeline,
            slides=slides,
            scheme=scheme,
            spot=asset.spot,
            rate=asset.rate,
            dividend_yield=asset.dividend_yield,
            dividends=asset.dividends,
            is_only_asset=len(model.assets) == 1,
            reference_spot=unbumped.spot,
            reference_volatility=unbumped.typical_volatility(timeline.horizon),
            fit_leverage=model.fit_leverage,
            short_rate=asset.short_rate,
        )
        for asset, unbumped in zip(model.assets, (reference or model).assets, strict=True)
    ]


def lower_dynamics(
    model: MarketModel,
    timeline: Timeline,
    scheme: Scheme,
    *,
    is_monitored: bool = False,
    reference: MarketModel | None = None,
    lowered: Mapping[int, Diffusion] | None = None,
) -> Dynamics:
    """If it `is_monitored`, something looks at the path between the timeline's times.

    Some assets' diffusions may be `lowered` already.
    """
    lowerings, coordinate, assets = (
        lowerings_of(model, timeline, scheme, reference),
        coordinate_of(scheme),
        list[AssetProcess](),
    )
    for asset, unbumped, lowering in zip(model.assets, (reference or model).assets, lowerings, strict=True):
        diffusion, jumps = (lowered or {}).get(len(assets)) or asset.volatility.lower(lowering), None
        if asset.jumps and timeline.horizon > 0:
            are_separate = is_monitored or not coordinate.is_log
            jumps = asset.jumps.lower(timeline, are_separate=are_separate, is_only_asset=lowering.is_only_asset)
        exchange_rate, drag = asset.exchange_rate or (None, asset.quanto_drag)
        process = AssetProcess(
            spot=real(asset.spot, market_input=True),
            reference=real(unbumped.spot),
            carry=Accrual.of_carry(asset.rate, asset.dividend_yield, timeline),
            follows_rate=asset.follows_rate,
            quanto_drag=None if drag is None else real(drag, market_input=True),
            diffusion=diffusion,
            jumps=jumps,
            dividends=lower_dividends(asset, timeline, diffusion.typical),
            exchange_rate=exchange_rate,
        )
        assets.append(process)
    market, short_rate = model.market, model.short_rate if timeline.horizon else None
    correlation = lower_correlation(market.correlation or 0.0, len(assets)) if len(assets) > 1 else SINGLE_ASSET
    dynamics = Dynamics(
        clock=Clock.of(timeline, lowerings[0].slides),
        rate=Accrual.of(model.discounting, timeline),
        discounting=DiscountCurve.of(model.discounting, timeline),
        assets=tuple(assets),
        correlation=correlation,
        scheme=scheme,
        coordinate=coordinate,
        is_noiseless=timeline.horizon == 0 or model.is_noiseless,
        discount_spread=DiscountCurve.of(curve_of(market.discount_spread), timeline),
    )
    if short_rate is None:
        return dynamics
    shares = market.own_shares
    if len(assets) > 1:
        remaining = short_rate.remaining_correlation(market.correlation_matrix, shares)
        own = lower_correlation(tuple(map(tuple, remaining.tolist())), len(assets))
        dynamics = replace(dynamics, correlation=own, whole_correlation=correlation)
    return replace(dynamics, numeraire=short_rate.lower(shares, timeline.horizon))
