from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO

import click

from greekfire.api.pricing import price
from greekfire.api.reading import read_json
from greekfire.api.request import PriceRequest
from greekfire.core.backend import Backend, find_backend
from greekfire.core.timeline import Array
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.simulation.execution import Execution

if TYPE_CHECKING:  # Checkers know the folder by its place in the repository; see greekfire/checkout.py.
    from gpu.emitter import cuda_source
else:
    from greekfire.gpu.emitter import cuda_source

_FEW_PATHS = 4096  # the count of paths is an argument, so it does not change the source


class _Recording(Execution):
    def __init__(self) -> None:
        self.kernels: dict[str, Kernel] = {}
        self.paths: Counter[str] = Counter()

    def backend(self, name: str) -> Backend:
        return find_backend("auto")

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Array]:
        chunks = list(chunks)
        self.kernels[kernel.key] = kernel
        self.paths[kernel.key] += sum(chunk.pieces * chunk.piece_size for chunk in chunks)
        return super().map(backend, kernel, arguments, chunks)


def kernels_of(request: PriceRequest) -> list[Kernel]:
    """The one that runs the most paths comes first. Pilots decide some of them, so a few paths are run."""
    settings = {"engine": "monte_carlo", "paths": _FEW_PATHS, "target_std_error": None, "max_seconds": None}
    short, recording = request.simulation.model_copy(update=settings), _Recording()
    price(request.model_copy(update={"simulation": short}), recording)
    return [recording.kernels[key] for key, _ in recording.paths.most_common()]


@click.command("kernel")
@click.argument("file", type=click.File("rb"))
@click.option("--number", type=click.IntRange(1), default=1, help="Which of the request's kernels; 1 is the main one.")
def command(file: BinaryIO, number: int) -> None:
    """Print the CUDA source of the request in FILE (- is standard input). It needs neither a GPU nor CuPy."""
    kernels = kernels_of(PriceRequest.model_validate(read_json(file.read())))
    if number > len(kernels):
        raise click.BadParameter(f"this request has {len(kernels)}", param_hint="--number")
    if len(kernels) > 1:
        click.echo(f"// Kernel {number} of this request's {len(kernels)}; --number picks another.")
    click.echo(cuda_source(kernels[number - 1]), nl=False)
