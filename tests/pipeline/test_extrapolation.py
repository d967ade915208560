import pytest

from tests.support import MARKET, run

SURFACE = {"type": "surface", "times": [0.5, 1], "strikes": [80, 100, 120], "values": [[0.28, 0.26, 0.25]] * 2}
PUT = {"type": "european", "option": "put", "strike": 100}
NOTE = {"type": "autocallable", "observations": 1, "protection_barrier": 0.6}


@pytest.mark.parametrize(
    ("contract", "words"),
    [
        ({**PUT, "expiry": 2}, "expiry of 2 years"),
        ({**PUT, "strike": 60}, "strike, at 60"),
        ({**PUT, "strike": 150}, "strike, at 150"),
        (NOTE, "protection_barrier, at 60"),
        ({**PUT, "expiry": 1.3, "strike": 70}, None),
        ({**PUT, "strike": 5}, None),
    ],
)
def test_a_trade_far_beyond_the_quotes_is_warned_of(contract, words):
    answer = run(contract, {**MARKET, "volatility": SURFACE}, engine="auto", paths=256, steps=4)
    found = [notice.message for notice in answer.warnings if notice.code == "beyond_quotes"]
    assert [words in each for each in found] == ([True] if words else [])
