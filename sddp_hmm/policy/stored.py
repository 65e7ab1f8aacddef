"""The policy file."""

from pathlib import Path

import numpy as np

from sddp_hmm.basin.network import Basin
from sddp_hmm.common.archive import Archive, load_archive, rebuilding, save_archive
from sddp_hmm.common.units import Units
from sddp_hmm.engine.stored import pack_problem, unpack_problem
from sddp_hmm.hydrology.model import InflowModel
from sddp_hmm.policy.core import Core
from sddp_hmm.policy.future import FutureValue
from sddp_hmm.policy.steps import Places, StepProgram, step_program

FORMAT = 1
_INFLOWS = "inflows."


def save_core(core: Core, path: str | Path) -> None:
    inflows, inflow_arrays = core.inflows.to_arrays()
    arrays, steps = {_INFLOWS + name: values for name, values in inflow_arrays.items()}, []
    for season, (step, future) in enumerate(zip(core.steps, core.futures, strict=True)):
        meta, step_arrays = pack_problem(step.problem, f"step.{season}")
        steps.append(meta | {"places": step.places._asdict()})
        arrays |= step_arrays | {f"cuts.{season}": future.planes, f"first_cut.{season}": future.first}
    parts = {"basin": core.basin.to_data(), "units": core.units.to_data(), "inflows": inflows, "steps": steps}
    save_archive(path, "policy", FORMAT, parts | {"about": core.about}, arrays)


def load_core(path: str | Path) -> Core:
    saved = load_archive(path, "policy", FORMAT)
    with rebuilding(path, "policy"):
        basin, units = Basin.from_data(saved.meta["basin"]), Units.from_data(saved.meta["units"])
        own = {
            name.removeprefix(_INFLOWS): values for name, values in saved.arrays.items() if name.startswith(_INFLOWS)
        }
        inflows = InflowModel.from_arrays(saved.meta["inflows"], own)
        if inflows.sites != basin.sites or inflows.periods != basin.periods:
            raise ValueError("the inflow model is for another basin")
        steps = tuple(_step(saved, basin, season) for season in range(basin.periods))
        futures = tuple(_future(saved, basin, inflows, season) for season in range(basin.periods))
        about = saved.meta["about"]
        about = about | {"reading": dict(about["reading"]), "assumptions": list(map(str, about["assumptions"]))}
        return Core(basin, units, inflows, steps, futures, about)


def _step(saved: Archive, basin: Basin, season: int) -> StepProgram:
    meta = saved.meta["steps"][season]
    problem = unpack_problem(saved, meta, f"step.{season}")
    places = Places(**{name: np.array(values, np.int64) for name, values in meta["places"].items()})
    for name, indices in places._asdict().items():
        count = sum(len(node.demands) for node in basin.nodes) if name == "withdrawn" else len(basin.nodes)
        limit = len(problem.rows if name in ("balance", "hydropower") else problem.columns)
        if indices.shape != (count,) or ((indices < -1) | (indices >= limit)).any():
            raise ValueError(f"the places of {name} do not fit the basin")
    step = step_program(basin, season, problem, places)
    if len(step.moving.stored) != len(basin.reservoirs) or len(problem.states) != len(basin.reservoirs):
        raise ValueError("the states do not fit the basin")
    if problem.shifts.shape != (1, len(step.program.row_lower)):
        raise ValueError("a step has outcomes")
    return step


def _future(saved: Archive, basin: Basin, inflows: InflowModel, season: int) -> FutureValue:
    planes = saved.array(f"cuts.{season}", None, 1 + len(basin.reservoirs) + inflows.state_size).astype(float)
    first = saved.array(f"first_cut.{season}", len(inflows.regime_names) + 1).astype(np.int64)
    if first[0] != 0 or first[-1] != len(planes) or (np.diff(first) < 0).any():
        raise ValueError("the cuts do not fit the regimes")
    return FutureValue(planes, first, len(basin.reservoirs))
