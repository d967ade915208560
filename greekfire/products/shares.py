"""Shares in a book, which count in its value and its delta."""

from typing import ClassVar

from greekfire.products.european import European


class Shares(European):
    """A call at no cost that expires now. It is worth the spot on any market, and in any scenario."""

    is_the_underlying: ClassVar[bool] = True


ONE_SHARE = Shares(option="call", strike=0, expiry=0)
