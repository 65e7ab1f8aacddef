import re

from sddp_hmm.study.check import river_tree, run_check
from tests.basin.casefiles import load


def test_the_tree_shows_branches_beside_the_main_stem(tmp_path):
    rows = [row for row, _ in river_tree(load(tmp_path, "nodes.spring.to=creek", "nodes.pond={}")) if "o" in row]
    assert rows == ["o mouth", "|-o creek", "| o spring", "o gorge", "o dam", "o pond"]


def test_check_prints_what_it_read(capsys):
    run_check("senegal", ["solve.paths=7"])
    shown = capsys.readouterr().out
    assert "synthetic_inflows.csv" in shown and "1,296 months from 1904-01 to 2011-12" in shown
    assert "plant: 200 MW, head 33 to 54 m, up to 480 m3/s" in shown
    assert re.search(r"bakoye +139\.0 ", shown)
    assert "7 historical paths" in shown


def test_check_prints_warnings(capsys):
    run_check("senegal", ["inflows.unit=l/s"])
    assert "Warning: The mean flow at every plant" in capsys.readouterr().out
