"""The `greekfire` command on an emulated GPU that first runs out of memory, and then is lost. Run as a program."""

import sys
from types import ModuleType

from greekfire.app.cli import main
from greekfire.core import backend
from tests.gpu.conftest import start
from tests.gpu.emulator.fake_cupy import Card, CUDARuntimeError, FakeCupy


class WorkersOwnError(CUDARuntimeError):
    """Like CuPy's, it comes from a module that the service does not have."""

    __module__ = "only_on_the_worker"

    def __reduce__(self):
        return type(self), (self.status,)


if __name__ == "__main__":
    sys.modules["only_on_the_worker"] = library = ModuleType("only_on_the_worker")
    library.WorkersOwnError = WorkersOwnError
    card = Card()
    backend._found["gpu"] = gpu = start(FakeCupy(card))
    statuses = iter([2])
    run = gpu.run

    def run_and_fail(*job):
        card.fault = WorkersOwnError(next(statuses, 719))
        return run(*job)

    gpu.run = run_and_fail
    main()
