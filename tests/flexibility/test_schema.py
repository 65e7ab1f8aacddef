"""The JSON Schema and the reference page follow the code. Run this module to renew the first."""

import json
import re
from pathlib import Path

from flexibility import load_case
from flexibility.schema import FlexibilityCase
from sddp_hmm.common.tables import TableOptions
from tests.flexibility.reservoirs import write_case

DOCS = Path(__file__).parents[2] / "docs"
HEADINGS = {
    "Top level": "FlexibilityCase",
    "`[units]`": "UnitsSchema",
    "`[reservoirs.R]`": "ReservoirSchema",
    "`curve`": "CurveSchema",
    "`plant`": "PlantSchema",
    "`plant.tailwater` as a rating": "Rating",
    "`inflow`, `history` and `price` from a file": "SeriesFile",
    "`[energy]`": "EnergySchema",
    "`[inflows]`": "InflowsSchema",
    "`[prices]`": "PricesSchema",
    "`[end_value]`": "EndValueSchema",
    "`[function]`": "FunctionSchema",
    "`[plan]`": "PlanSettings",
    "`[risk]`": "RiskSettings",
    "`[collocation]`": "CollocationSettings",
    "`[search]`": "SearchSettings",
}


def json_schema():
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | FlexibilityCase.model_json_schema()


def tables(schema):
    """By table and key, the default as the page writes it. The keys for reading any file are on a page of their own."""
    return {
        title: {
            name: "required" if name in table.get("required", ()) else shown(key.get("default"))
            for name, key in table["properties"].items()
            if name not in TableOptions.model_fields
        }
        for title, table in ({schema["title"]: schema} | schema["$defs"]).items()
    }


def shown(default):
    return "" if default in (None, "") else f"`{json.dumps(default)}`"


def test_the_published_schema_is_current():
    assert tables(json.loads((DOCS / "schemas/flexibility.json").read_text("utf-8"))) == tables(json_schema())


def test_the_page_lists_every_key_with_its_default():
    sections = re.split(r"^### (.*)\n", (DOCS / "reference/flexibility-case.md").read_text("utf-8"), flags=re.M)[1:]
    rows = [
        dict(re.findall(r"^\| `(\w+)` \| (.*?) ?\|", text.split("\n## ")[0], flags=re.M)) for text in sections[1::2]
    ]
    assert dict(zip(map(HEADINGS.get, sections[::2]), rows, strict=True)) == tables(json_schema())


def test_the_pages_example_loads(tmp_path):
    page = (DOCS / "reference/flexibility-case.md").read_text("utf-8")
    case = load_case(write_case(tmp_path, re.search(r"```toml\n(.*?)```", page, flags=re.S)[1]))
    assert (len(case.model.labels), case.warnings) == (14, ())


if __name__ == "__main__":
    (DOCS / "schemas/flexibility.json").write_text(json.dumps(json_schema(), indent=1) + "\n", "utf-8")
