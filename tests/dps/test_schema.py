"""The JSON Schema and the reference page follow the code. `python -m tests.dps.test_schema` renews the first."""

import json
import re
from pathlib import Path

import pytest

from dps import Study
from dps.case import DpsCase
from sddp_hmm.common.tables import RecordOptions
from tests.dps.cases import years

DOCS = Path(__file__).parents[2] / "docs"
PLACEHOLDERS = {"readings": "R.", "months": "M."}


def json_schema():
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return draft | DpsCase.model_json_schema() | {"title": "sddp-hmm financial-risk case"}


def keys(schema, table=None, prefix=""):
    """Each dotted key with its description and default. The options of the shared reader have their own page."""
    table = table or schema
    for name, key in table["properties"].items():
        if inner := re.search(r'"#/\$defs/(\w+)"', json.dumps(key)):
            yield from keys(schema, schema["$defs"][inner[1]], f"{prefix}{name}.{PLACEHOLDERS.get(name, '')}")
        elif "file" not in table["properties"] or name not in RecordOptions.model_fields:
            default = "" if key.get("default") in (None, "", []) else f"`{json.dumps(key['default'])}`"
            yield prefix + name, key["description"], "required" if name in table.get("required", ()) else default


def test_the_published_schema_is_current():
    assert list(keys(json.loads((DOCS / "schemas/dps.json").read_text("utf-8")))) == list(keys(json_schema()))


def test_the_page_lists_every_key_with_its_default():
    listed, table = {}, ""
    for line in (DOCS / "reference/dps-case-file.md").read_text("utf-8").splitlines():
        if heading := re.match(r"#+ `\[(.*)\]`", line):
            table = f"{heading[1]}."
        elif row := re.match(r"\| `([\w.]+)` \| (.*?) ?\|", line):
            listed[table + row[1]] = row[2]
    assert listed == {key: default for key, _, default in keys(json_schema())}


def examples():
    return re.findall(r"```toml\n(.*?)```", (DOCS / "how-to/use-your-own-revenue.md").read_text("utf-8"), flags=re.S)


def test_the_manuals_table_case_loads(tmp_path):
    table = years().set_axis(["Year", "Revenue", "Inflow", "Forecast"], axis=1).assign(Storage=lambda t: t.Year % 7)
    table.to_csv(tmp_path / "years.csv", index=False)
    (tmp_path / "case.toml").write_text(examples()[0], "utf-8")
    assert Study.load(tmp_path).family.inputs == ("fund", "debt", "price", "storage", "cash")


def test_the_manuals_history_case_loads(tmp_path, public_data):
    for path in (public_data / "sfpuc/historical").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    (tmp_path / "case.toml").write_text(examples()[1], "utf-8")
    revenue = Study.load(tmp_path, ["drivers.years=20000"]).drivers.revenue
    assert (revenue.mean(), revenue.std()) == pytest.approx((127.8, 13.7), abs=1)


if __name__ == "__main__":
    (DOCS / "schemas/dps.json").write_text(json.dumps(json_schema(), indent=1) + "\n", "utf-8")
