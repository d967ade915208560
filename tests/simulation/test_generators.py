import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from greekfire.core.params import enter
from greekfire.kernel.functions import reverse_bits, to_real
from greekfire.kernel.graph import tracing
from greekfire.kernel.value import member, whole
from greekfire.simulation.sampling.park_miller import ParkMillerSource, lower_park_miller
from greekfire.simulation.sampling.philox import philox
from greekfire.simulation.sampling.sobol import Sobol, lower_sobol
from greekfire.simulation.sampling.source import PhiloxSource, lower_key, stream_key
from tests.kernel.support import by_path


def words(values, members=1, groups=1):
    return by_path(map(to_real, values), members, groups).astype(np.int64)


# Counter, key and result: the known-answer vectors that Random123 publishes for Philox4x32-10.
@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_philox_known_answers(given, wanted):
    with tracing():
        first, *others = (whole(int(word, 16)) for word in given.split())
        found = words(philox(first + member(), *others)).ravel()
    assert [f"{word:08x}" for word in found] == wanted.split()


def test_no_two_uses_of_philox_share_a_block():
    found = []
    for key in [(1, "estimate", 64), (2, "estimate", 64), (1, "pilot", 64), (1, "estimate", 32)]:
        with tracing():
            source = PhiloxSource(enter(lower_key(stream_key(*key))), member())
            blocks = [stream(whole(k)) for stream in (source.stream("a"), source.stream("b")) for k in range(3)]
            found += [words([block[0] for block in blocks], 8, 8).ravel(), words(source.shared(whole(0))[:1], 1, 8)]
    found = np.concatenate(found, axis=None)
    assert len(set(found)) == len(found)


def park_miller(key, draw, draws_per_group, **blocks):
    return ParkMillerSource(enter(lower_park_miller(key, draws_per_group, blocks)), draw)


def test_park_miller_reaches_its_published_ten_thousandth_value():
    """From a seed of 1 it is 1043618065 (Park and Miller, 1988). It ends path 2,500, at four values a path."""
    with tracing():
        last = park_miller(0, member(), 50, a=1).stream("a")(whole(0))[3]
        assert words([last >> 1], 50, 50)[0, -1, -1] == 1043618065


def test_park_miller_paths_read_one_serial_sequence():
    with tracing():
        source = park_miller(123456, member(), 7, a=2, b=1)
        first, second = source.stream("a"), source.stream("b")
        found = words([word >> 1 for word in (*first(whole(0)), *first(whole(1)), *second(whole(0)))], 7, 5)
    state, serial = 123457, []
    for _ in range(found.size):
        serial.append(state := state * 16807 % 2147483647)
    assert found.transpose(1, 2, 0).ravel().tolist() == serial


@pytest.mark.parametrize("path", [2**29 - 1, 2**29 + 5, 2**32 - 1])
def test_park_miller_skips_past_its_period(path):
    with tracing():
        first = park_miller(41, member() + whole(path), 1, a=1).stream("a")(whole(0))[0]
        assert words([first >> 1]).item() == 42 * pow(16807, 4 * path + 1, 2147483647) % 2147483647


def sobol(points, dimensions):
    numbers, key = enter((lower_sobol(points, dimensions), lower_key(stream_key(1, "test", points))))
    return Sobol(numbers, PhiloxSource(key, member()), member())


def test_unscrambled_sobol_points_are_scipys():
    with tracing():
        source = sobol(256, 128)
        found = words([reverse_bits(source.reversed_digits(whole(k))) for k in range(128)], 256)[:, 0].T / 2**32
    index = np.arange(256)  # SciPy lists them in the order of the Gray code.
    np.testing.assert_array_equal(found[index ^ (index >> 1)], qmc.Sobol(128, scramble=False).random(256))


def test_scrambling_keeps_one_point_in_every_cell():
    with tracing():
        source = sobol(256, 40)
        first, second, far = words([source.word(whole(k)) for k in (0, 1, 39)], 256, 6)
    cells = [far >> 24] + [((first >> (32 - k)) << (8 - k)) | (second >> (24 + k)) for k in range(9)]
    assert (np.sort(cells) == np.arange(256)).all()


def test_a_scrambled_point_is_uniform_and_independent_across_dimensions():
    with tracing():
        source = sobol(4, 2)
        x, y = words([source.word(whole(k)) for k in (0, 1)], 4, 8000) / 2**32
    for point in range(4):
        counts = np.histogram2d(x[:, point], y[:, point], 8, [(0, 1)] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_the_scramble_is_nested():
    """The variance of a mean of n points is then 1 / (12 n^3). A mere digital shift would leave n times as much."""
    with tracing():
        means = (words([sobol(64, 1).word(whole(0))], 64, 4000)[0] / 2**32).mean(axis=1)
    assert means.var() * 12 * 64**3 == pytest.approx(1, abs=0.15)
