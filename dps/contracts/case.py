"""The case file of a contract study."""

from dataclasses import replace

from pydantic import Field

from dps.case import DpsCase
from dps.contracts.record import RecordSchema
from dps.contracts.terms import Terms
from sddp_hmm.common.casefile import CaseFile
from sddp_hmm.common.errors import InputError
from sddp_hmm.common.schema import CaseSchema


class ContractsCase(CaseSchema):
    """A table of flows and revenues, and the contracts to study on it."""

    record: RecordSchema
    contracts: Terms = Field(default_factory=Terms)


def validate_case(file: CaseFile) -> ContractsCase:
    """A case that has drivers may also hold the tables of a search, which are left for that command to check."""
    if "drivers" not in file.data:
        return file.validate(ContractsCase)
    if "record" not in file.data:
        remedy = "Add [record] with file, gauges and unit, or try the bundled case roanoke."
        raise InputError(file.problem((), "This case names no table of flows and revenues", remedy))
    others = DpsCase.model_fields.keys() - ContractsCase.model_fields.keys()
    return replace(file, data={key: file.data[key] for key in file.data if key not in others}).validate(ContractsCase)
