import numpy as np

from greekfire.core import reuse
from greekfire.core.reuse import forget_reused, reused


@reused
def boxed(*args, **kwargs):
    return [args, kwargs]


def test_equal_arrays_share_a_result_and_others_do_not():
    first = boxed((np.arange(4.0), None), scale=2)
    assert boxed((np.arange(4.0), None), scale=2) is first
    for other in (np.arange(1.0, 5), np.arange(4.0).reshape(2, 2), np.arange(4.0).view(np.int64)):
        assert boxed((other, None), scale=2) is not first
    assert boxed((np.arange(4.0), None), scale=3) is not first


def test_an_array_that_was_changed_in_place_is_another_argument():
    times = np.ones(3)
    first = boxed(times)
    times[1] = 2
    assert boxed(times) is not first


def test_it_keeps_only_a_few_results_of_small_arguments():
    large = np.zeros(reuse._LARGEST_ARRAY + 1)
    assert boxed(large) is not boxed(large)
    first = boxed(0)
    for number in range(1, reuse._MOST_RESULTS + 1):
        last = boxed(number)
    assert boxed(reuse._MOST_RESULTS) is last
    assert boxed(0) is not first
    forget_reused()
    assert boxed(reuse._MOST_RESULTS) is not last
