"""The contracts, a file each. A line in `AnyContract` registers one."""

from typing import Annotated

from greekfire.core.unions import OneOf
from greekfire.products.american import American
from greekfire.products.asian import Asian
from greekfire.products.autocallable import Autocallable
from greekfire.products.barrier import Barrier
from greekfire.products.digital import Digital
from greekfire.products.double_barrier import DoubleBarrier
from greekfire.products.european import European
from greekfire.products.lookback import Lookback
from greekfire.products.script import Script
from greekfire.products.spread import Spread

AnyContract = Annotated[
    European | Spread | Digital | Barrier | DoubleBarrier | Lookback | Asian | American | Autocallable | Script,
    OneOf('an object such as {"type": "european", "option": "call", "strike": 100, "expiry": 1}'),
]
