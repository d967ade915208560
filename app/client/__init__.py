"""The package's functions, run on a server."""

from collections.abc import Mapping
from types import TracebackType
from typing import Any, Self, cast
from urllib.parse import quote

from greekfire.api.analysis.ladder import LadderAnswer
from greekfire.api.answer import PriceAnswer
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.ladder import BookLadderAnswer
from greekfire.api.calibration import CalibrationAnswer
from greekfire.api.exposure.answer import ExposureAnswer
from greekfire.api.risk.answer import RiskAnswer
from greekfire.api.solving import SolveAnswer
from greekfire.core.errors import unknown
from greekfire.models.market import Market

from .bodies import Body, as_json
from .functions import FUNCTIONS, read_answer
from .job import Job
from .transport import Progress, Transport


class Client:
    """A greekfire server. Its functions take what the package's take, and `{"stored": NAME}` for a market.

        client = Client("http://localhost:8000", key)
        client.store_market("SPX", fit.market)
        client.price(contract=put, market={"stored": "SPX", "spot": 6630}, greeks="all")

    `progress` is called with a dict as a run goes on. Bad input raises `Refusal`. A server that is busy or restarting
    is asked again, after the wait that it names, for up to `retry_seconds`; then comes `BackendUnavailable`.
    """

    def __init__(self, url: str, key: str | None = None, *, retry_seconds: float = 60) -> None:
        self._transport = Transport(url, key, retry_seconds)

    def price(self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any) -> PriceAnswer:
        """Prices one contract."""
        return cast(PriceAnswer, self._run("price", request, fields, progress))

    def price_portfolio(
        self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any
    ) -> PortfolioAnswer:
        """Prices a book."""
        return cast(PortfolioAnswer, self._run("price_portfolio", request, fields, progress))

    def risk(self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any) -> RiskAnswer:
        """Reports a book's risk."""
        return cast(RiskAnswer, self._run("risk", request, fields, progress))

    def exposure(self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any) -> ExposureAnswer:
        """Reports a netting set's exposure and CVA."""
        return cast(ExposureAnswer, self._run("exposure", request, fields, progress))

    def solve(self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any) -> SolveAnswer:
        """Finds the number that gives a price."""
        return cast(SolveAnswer, self._run("solve", request, fields, progress))

    def ladder(
        self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any
    ) -> LadderAnswer | BookLadderAnswer:
        """Prices a contract or a book over a grid of market moves."""
        return cast(LadderAnswer | BookLadderAnswer, self._run("ladder", request, fields, progress))

    def calibrate(
        self, request: Any = None, /, *, progress: Progress | None = None, **fields: Any
    ) -> CalibrationAnswer:
        """Fits a market to quotes. With `store=NAME` the server keeps it, and the answer has its `version`."""
        return cast(CalibrationAnswer, self._run("calibrate", request, fields, progress))

    def submit(self, function: str, request: Any = None, /, **fields: Any) -> Job:
        """Starts one of those functions, named as text, as a job that outlives this process and the server's."""
        if function not in FUNCTIONS:
            raise ValueError(unknown("function", function, FUNCTIONS))
        route, write, _ = FUNCTIONS[function]
        return self.job(self._transport.ask("POST", route, write(request, fields), as_job=True)["id"])

    def job(self, id: str) -> Job:
        """A job that was submitted earlier with this key."""
        return Job(self._transport, id)

    def store_market(self, name: str, market: Market | Mapping[str, Any]) -> int:
        """Stores a new version, and returns its number."""
        return int(self._transport.ask("PUT", _market_route(name), Body(as_json(market, "market")))["version"])

    def market(self, name: str, version: int | None = None) -> dict[str, Any]:
        """A stored market, as it was stored. The latest version, unless another is asked for."""
        return dict(self._transport.ask("GET", _market_route(name), _of_version(version))["market"])

    def market_names(self) -> list[str]:
        return list(self._transport.ask("GET", "/v1/markets")["names"])

    def delete_market(self, name: str, version: int | None = None) -> None:
        """Every version, unless one is named."""
        self._transport.ask("DELETE", _market_route(name), _of_version(version))

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._transport.url!r})"

    def _run(self, function: str, request: Any, fields: dict[str, Any], progress: Progress | None) -> object:
        route, write, _ = FUNCTIONS[function]
        return read_answer(route, self._transport.run(route, write(request, fields), progress))


def _market_route(name: str) -> str:
    return "/v1/markets/" + quote(name, safe="").replace(".", "%2E")  # A name such as .. is no step in a path.


def _of_version(version: int | None) -> Body:
    return Body(query={} if version is None else {"version": str(version)})
