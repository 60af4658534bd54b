import json

import pytest

from hil.campaigns import reproduction
from uaro.shell import cli


def test_the_table_sets_our_results_beside_the_papers(tmp_path, monkeypatch, capsys):
    implicit, _, tenth = reproduction.READINGS
    monkeypatch.setattr(reproduction, "READINGS", (implicit, tenth))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    folder = tmp_path / "new" / "folder"
    words = ["reproduce", "--scenario", "1", "--runs", "10", "-o", str(folder), "--json"]
    assert cli.main(words) == 0

    rows = {(r["method"], r["w_max"]): r for r in json.loads(capsys.readouterr().out)["results"]}
    assert rows["uaro", 0.001]["bound"] == pytest.approx(-51.447, rel=0.005)
    assert rows["uaro", 0.001]["paper"] == {"bound": -48.13, "mean_cost": -50.91, "run_s": 95.7}
    assert not rows["ro", 0.001]["feasible"]
    assert rows["ro", 0.0001]["bound"] == pytest.approx(-30.666, rel=0.005)
    assert rows["ro", 0.0001]["broken_runs"] == 0

    lines = (folder / "table.md").read_text().splitlines()
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    assert cells[5][:7] == ["1", "RO", "the paper", "14.76", "42.73", "27.97", "5.3"]
    assert cells[6][2:4] == ["implicit midpoint", "none found"]
    assert float(cells[7][3]) == pytest.approx(30.666, rel=0.005)
    assert (folder / "gamma.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_in_the_folders_place_is_refused_before_any_work(tmp_path, uaro_command):
    (tmp_path / "notes").write_text("mine")
    result = uaro_command("reproduce", "-o", tmp_path / "notes")
    assert (result.returncode, (tmp_path / "notes").read_text()) == (2, "mine")
