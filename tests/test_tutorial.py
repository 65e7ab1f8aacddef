"""The tutorial's commands and the README's case work as printed, though with less training."""

import re
import shlex
from pathlib import Path

from tests.study.test_solve import SMALL, command, sets

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"```(sh|toml)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, text in blocks("docs/tutorial.md"):
        if kind == "toml":
            Path("basin/case.toml").write_text(text, encoding="utf-8")
        else:
            program, *arguments = shlex.split(text)
            assert program == "sddp-hmm" and command(*arguments, *sets(*SMALL) * (arguments[0] == "solve")) == 0
    assert len(list(Path("out").rglob("report.html"))) == 3


def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("new", "basin") == 0
    Path("basin/case.toml").write_text(dict(blocks("README.md"))["toml"], encoding="utf-8")
    assert command("solve", "basin", *sets(*SMALL)) == 0
    names = {}
    exec(re.search(r"```py\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1], names)
    assert names["decision"].turbined["dam"] > 0
