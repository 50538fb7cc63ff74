import numpy as np
import pytest

from blochfit import _core


@pytest.fixture(params=_core.supported_isas())
def isa(request):
    """Runs a test on each instruction set that this CPU has."""
    before = _core.isa()
    _core.set_isa(request.param)
    yield request.param
    _core.set_isa(before)


@pytest.fixture(params=[np.complex64, np.complex128], ids=["single", "double"])
def dtype(request):
    return request.param


@pytest.fixture
def on_any_threads():
    """Calls a function with one thread and with three. They must give the very same arrays."""

    def call(function, *arguments):
        results = []
        for count in (1, 3):
            _core.set_threads(count)
            results.append(function(*arguments))
        np.testing.assert_equal(*results)
        return results[0]

    yield call
    _core.set_threads(0)
