import sys

import pytest

from benchmarks import books


def test_it_reports_the_strip_and_both_growing_books(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["books", "--rounds", "1", "--strikes", "1", "--trades", "10"])
    monkeypatch.setattr(books, "_DAYS", (7,))
    books.main()
    measures = [line.strip("| ").split(" | ")[0] for line in capsys.readouterr().out.splitlines()]
    assert {"QuantLib's time over greekfire's", "Ten times the Europeans", "Ten times the Americans"} < set(measures)


def test_it_refuses_to_time_a_wrong_price(monkeypatch):
    monkeypatch.setattr(books.peer, "cheapest_grid", lambda *_: (5, 10))
    with pytest.raises(RuntimeError, match=r"QuantLib .* misses a price"):
        list(books.strip_rows(3, rounds=1))
