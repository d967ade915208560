"""What a run of statements does to the contract, and how two runs combine in sequence or as an `if`'s branches."""

from typing import NamedTuple

from greekfire.kernel.functions import select
from greekfire.kernel.value import Value, is_constant, lift
from greekfire.products.language.arithmetic import never


class Payments(NamedTuple):
    plain: Value  # the total of those with no lag of their own
    lagged: tuple[tuple[Value, Value], ...] = ()  # each an amount and its lag

    def plus(self, other: "Payments") -> "Payments":
        return Payments(self.plain + other.plain, self.lagged + other.lagged)


class Right(NamedTuple):
    amount: Value
    by_issuer: bool
    is_reached: Value  # 1 or 0, made by `indicator`
    forgone: Payments  # what the statements after it pay


class Effects(NamedTuple):
    payments: Payments
    rights: tuple[Right, ...]
    goes_on: Value  # 0 after stop(), else 1
    failed: Value

    @classmethod
    def none(cls) -> "Effects":
        return cls(Payments(lift(0.0)), (), lift(1.0), never())

    def followed_by(self, later: "Effects") -> "Effects":
        later = later.only_if(self.goes_on)
        rights = tuple(right._replace(forgone=right.forgone.plus(later.payments)) for right in self.rights)
        return Effects(
            self.payments.plus(later.payments),
            rights + later.rights,
            self.goes_on * later.goes_on,
            self.failed | later.failed,
        )

    def only_if(self, runs: Value) -> "Effects":
        """`runs` is 1 or 0. Where it is 0 these statements do nothing, and cannot fail."""
        if is_constant(runs, 1):
            return self

        def kept(value: Value) -> Value:
            # The choice drops what overflowed, while the product shows the differentiator any jump in `runs`.
            return select(runs > 0.0, value, 0.0) * runs

        def kept_payments(payments: Payments) -> Payments:
            lagged = tuple((kept(amount), select(runs > 0.0, lag, 0.0)) for amount, lag in payments.lagged)
            return Payments(kept(payments.plain), lagged)

        rights = tuple(
            right._replace(is_reached=right.is_reached * runs, forgone=kept_payments(right.forgone))
            for right in self.rights
        )
        goes_on = self.goes_on if is_constant(self.goes_on, 1) else 1.0 - runs * (1.0 - self.goes_on)
        return Effects(kept_payments(self.payments), rights, goes_on, self.failed & (runs > 0.0))
