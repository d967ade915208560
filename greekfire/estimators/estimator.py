"""What every estimator of a Greek states."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum, auto
from functools import cache
from typing import ClassVar

from greekfire.core.estimates import Notice
from greekfire.core.scenarios import GREEK_FACTORS, RiskFactor, pairs
from greekfire.core.settings import Greek, GreekMethod, MethodName
from greekfire.estimators.outputs import Term
from greekfire.estimators.valuation import Traits, Valuation
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import Sense

OtherGreek = Callable[[Valuation, Greek], list[Term]]  # the best unbiased estimate of another Greek


class Rank(IntEnum):
    """The order in which `auto` tries estimators: by variance times cost, as `benchmarks/methods.py` measures it."""

    TAILORED = auto()  # to this very case
    FROM_OTHER_GREEKS = auto()
    SURVIVAL = auto()
    CONDITIONED = auto()
    CONTINUOUS_WEIGHT = auto()
    CONTINUOUS_BLEND = auto()
    PATHWISE = auto()
    WEIGHT_THEN_PATHWISE = auto()
    PATHWISE_THEN_WEIGHT = auto()
    ACROSS_JUMPS = auto()
    SPREAD_WEIGHT = auto()
    WEIGHT = auto()
    EXTRAPOLATED = auto()
    LAST_RESORT = auto()


class Estimator(ABC):
    """One method for one Greek. It raises Unsuitable where it cannot be used.

    It need not know where a payoff jumps: differentiating through a jump is refused, and then the next of its
    `variants` is tried.
    """

    name: ClassVar[MethodName]
    is_biased: ClassVar[bool]
    variants: ClassVar[int] = 1
    reads_numbers: ClassVar[bool] = True  # If not, its terms and objections follow from the Spec and the traits.
    refits_exercise: ClassVar[bool] = False
    holds_exercise_dates: ClassVar[bool] = True  # If so, a flaw of a fitted rule biases it at the first order.
    jump_in_the_way: ClassVar[str] = "it would differentiate through a jump, and lose that jump's whole effect"

    def __init__(self, valuation: Valuation, greek: Greek, asked: GreekMethod, other_greek: OtherGreek) -> None:
        self.valuation = valuation
        self.greek = greek
        self.kinds = GREEK_FACTORS[greek]
        self.is_second_order = len(self.kinds) == 2
        self.other_greek = other_greek
        self.check()
        defaults = {name: value for name, value in self.defaults().items() if getattr(asked, name) is None}
        self.settings = asked.model_copy(update=defaults) if defaults else asked

    @staticmethod
    @abstractmethod
    def rank(traits: Traits, greek: Greek) -> Rank | None:
        """When `auto` tries it, or None for never."""

    @staticmethod
    def is_rival(traits: Traits, greek: Greek) -> bool:
        """Whether a pilot should try it against a first choice that is in doubt."""
        return False

    @staticmethod
    def outdone_by(traits: Traits) -> MethodName | None:
        """A rival that seldom loses to it. Each trial needs a kernel, so it is not tried if that serves its Greeks."""
        return None

    @staticmethod
    def yields_to_sharing(traits: Traits) -> bool:
        """Whether a book gains more from shared paths than from this estimator."""
        return False

    def is_in_doubt(self) -> bool:
        """Whether, as `auto`'s first choice, it may be far noisier than a rival."""
        return False

    def also_gives(self) -> Greek | None:
        """Another Greek that it estimates best, from the paths that it has already."""
        return None

    def head_start(self) -> float:
        """The factor by which a rival must beat it in a pilot, whose variances are themselves uncertain."""
        return 1.5

    @abstractmethod
    def terms(self, valuation: Valuation, asset: int, variant: int) -> list[Term]:
        """The estimate for a valuation, which is this one's own or a control's."""

    def zero_mean_terms(self, asset: int) -> list[Term]:
        """Controls that come with the method."""
        return []

    def bias_terms(self, asset: int) -> list[Term]:
        """Their mean is as large as a bias that the error bar must count."""
        return []

    def check(self) -> None:  # noqa: B027
        """Raises Unsuitable for a reason that tracing would not find."""

    def defaults(self) -> dict[str, object]:
        return {}

    def notice(self) -> Notice | None:
        """The bias, if it has one."""
        return None

    def directions(self, asset: int, sense: Sense = "likelihood") -> tuple[Direction, ...]:
        dynamics = self.valuation.dynamics
        return _directions(self.greek, asset, len(dynamics.assets), sense, dynamics.is_noiseless)

    def factors(self, asset: int) -> tuple[RiskFactor, ...]:
        """Those that it differentiates by, in turn. For cross gamma, `asset` is the number of a pair."""
        return _factors(self.greek, asset, len(self.valuation.dynamics.assets))


def _factors(greek: Greek, asset: int, assets: int) -> tuple[RiskFactor, ...]:
    if greek == "cross_gamma":
        return tuple(RiskFactor("spot", each) for each in pairs(range(assets))[asset])
    return tuple(RiskFactor.of_greek(kind, asset) for kind in GREEK_FACTORS[greek])


@cache
def _directions(greek: Greek, asset: int, assets: int, sense: Sense, ignore_jumps: bool) -> tuple[Direction, ...]:
    return tuple(Direction(each.name, sense, ignore_jumps) for each in _factors(greek, asset, assets))


def rounded(size: float) -> float:
    """A default setting, to two digits."""
    return float(f"{size:.2g}")
