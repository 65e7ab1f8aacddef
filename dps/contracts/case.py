"""The case file of a contract study."""

from pydantic import Field

from dps.contracts.record import RecordSchema
from dps.contracts.terms import Terms
from sddp_hmm.common.schema import CaseSchema


class ContractsCase(CaseSchema):
    """A table of flows and revenues, and the contracts to study on it."""

    record: RecordSchema
    contracts: Terms = Field(default_factory=Terms)
