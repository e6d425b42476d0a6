import math

import pytest

from gfetlab.basics.parallel import ordered_map


@pytest.mark.parametrize(("count", "jobs"), [(0, 2), (1, 2), (5, 1), (301, 2)])
def test_results_keep_their_order_and_progress_reaches_the_end(count, jobs):
    seen = []
    found = ordered_map(math.isqrt, range(count), jobs, lambda done, _: seen.append(done))
    assert found == [int(n**0.5) for n in range(count)]
    assert seen == sorted(seen) and seen[-1:] == [count][:count]


def test_an_error_in_another_process_is_raised_here():
    with pytest.raises(ValueError, match="nonnegative"):
        ordered_map(math.isqrt, [-1, *range(50)], 2)
