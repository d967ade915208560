import pytest


@pytest.fixture(autouse=True)
def every_kernel_is_compiled(no_kernels_on_disk):
    pass
