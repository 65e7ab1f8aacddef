"""The JSON Schema and the reference page follow the code. `python -m tests.basin.test_schema` renews the first."""

import json
import re
from pathlib import Path

from sddp_hmm.basin.case import load_case
from sddp_hmm.basin.schema import Settings
from tests.basin.casefiles import flows, write_flows

DOCS = Path(__file__).parents[2] / "docs"
PLACEHOLDERS = {"nodes": "N", "demands": "D"}


def json_schema():
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return draft | Settings.model_json_schema() | {"title": "sddp-hmm basin case"}


def keys(schema, table=None, prefix=""):
    """Each dotted key that holds a value, with its description and its default as the page writes it."""
    table = table or schema
    for name, key in table["properties"].items():
        inner = re.search(r'"#/\$defs/(\w+)"', json.dumps(key))
        if inner:
            dotted = f"{prefix}{name}." + (f"{PLACEHOLDERS[name]}." if name in PLACEHOLDERS else "")
            yield from keys(schema, schema["$defs"][inner[1]], dotted)
        else:
            default = "" if key.get("default") in (None, "", [], {}) else f"`{json.dumps(key['default'])}`"
            yield prefix + name, key["description"], "required" if name in table.get("required", ()) else default


def test_the_published_schema_is_current():
    published = json.loads((DOCS / "schemas/basin.json").read_text("utf-8"))
    assert list(keys(published)) == list(keys(json_schema()))


def test_the_page_lists_every_key_with_its_default():
    listed = {}
    for section in re.split(r"^### ", (DOCS / "reference/case-file.md").read_text("utf-8"), flags=re.M)[1:]:
        table = re.match(r"`\[(.*?)\]`", section)
        for name, default in re.findall(r"^\| `([\w.]+)` \| (.*?) ?\|", section.split("\n## ")[0], flags=re.M):
            listed[f"{table[1]}.{name}" if table else name] = default
    assert listed == {key: default for key, _, default in keys(json_schema())}


def test_the_pages_example_loads(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (DOCS / "reference/case-file.md").read_text("utf-8"), flags=re.S)[1]
    (tmp_path / "case.toml").write_text(example, "utf-8")
    write_flows(tmp_path / "flows.csv", flows(), "Upper gauge,Side creek,Unused")
    assert load_case(tmp_path).warnings == ()


if __name__ == "__main__":
    (DOCS / "schemas/basin.json").write_text(json.dumps(json_schema(), indent=1) + "\n", "utf-8")
