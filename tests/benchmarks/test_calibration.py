import sys

from benchmarks import calibration


def test_it_reports_each_measure_and_the_same_fit_as_quantlib(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["calibration", "--rounds", "1", "--expiries", "2", "--strikes", "8"])
    calibration.main()
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    assert sum("ten times the quotes" in row[0] for row in rows) == 2
    ours, theirs = (row[2] for row in rows if "8 by 13 grid" in row[0])
    assert ours == theirs
