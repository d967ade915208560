import sys

from benchmarks import books, risk


def test_it_reports_each_ratio(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["risk", "--listed", "3", "--exotics", "0", "--scenarios", "2"])
    monkeypatch.setattr(books, "_DAYS", (7,))
    monkeypatch.setattr(risk, "_FINE", (20, 20))
    risk.main()
    assert capsys.readouterr().out.count(" times") == 7
