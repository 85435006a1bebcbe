"""The example on the LOBSTER sample."""

import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "order_book.py"


def test_trades_drive_orders_and_not_the_reverse(data, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    figure = tmp_path / "kernels.png"
    monkeypatch.setattr("sys.argv", [str(EXAMPLE), str(data / "lobster"), "--figure", str(figure)])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    lines = capsys.readouterr().out.split("Branching matrix")[1].splitlines()[3:7]
    weights = {tuple(line.split()[:2]): float(line.split()[2]) for line in lines}
    assert weights["trades", "orders"] > 0.3 > 0.05 > abs(weights["orders", "trades"])
    assert figure.stat().st_size > 10_000
