import pytest

from benchmarks.papers import PAPERS


@pytest.mark.parametrize("paper", PAPERS)
def test_the_published_results_are_reproduced(paper):
    rows = list(paper())
    assert len(rows) >= 7
    assert [row for row in rows if not row.agrees] == []
