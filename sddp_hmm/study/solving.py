"""The work of `solve` and `simulate`."""

import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sddp_hmm.basin.case import Case
from sddp_hmm.basin.inflows import read_inflows
from sddp_hmm.common import cli
from sddp_hmm.common.compiled import compile_notice
from sddp_hmm.common.progress import Progress
from sddp_hmm.common.runs import Run
from sddp_hmm.engine.lp.batch import solve_variations
from sddp_hmm.hydrology.fitting import Fit
from sddp_hmm.policy.stored import load_core, save_core
from sddp_hmm.study.inflow_model import describe_model, fit_case
from sddp_hmm.study.replay import initial_storage, replay_record
from sddp_hmm.study.solve_report import simulate_report, solve_report
from sddp_hmm.study.summary import print_replay, training_sentences
from sddp_hmm.study.training import Options, Trained, train_policy, training_run


def solve_case(case: Case, folder: Path, options: Options, resume: bool) -> None:
    with training_run(case, folder, "solve", options, resume) as run:
        run.restore()  # so that changed inputs are refused before any work
        began = time.perf_counter()
        with options.progress.status("Fitting the inflow model"):
            fit = fit_case(case, options.seed)
        seconds = {"fit": time.perf_counter() - began}
        trained = train_policy(case, fit.model, options, run=run)
        if trained.can_carry_on:
            run.keep_checkpoint()
        began = time.perf_counter()
        with options.progress.status(f"Replaying the record{compile_notice(solve_variations)}"):
            history = replay_record(trained.core, case.record, case.settings.inflows.year_start)
        seconds |= trained.seconds | {"replay": time.perf_counter() - began}
        run.warnings += [*case.warnings, *fit.warnings, *trained.warnings, *history.warnings()]
        summary = _training_summary(case, fit, trained) | {"seconds": seconds, "replay": history.summary()}
        files = {
            "policy.npz": lambda path: save_core(trained.core, path),
            "convergence.csv": _convergence(trained),
            "report.html": solve_report(case, fit, trained, history, run.warnings).write,
        }
        run.publish(summary, history.tables() | files)
        cli.say(
            case.name,
            f"The inflow model has {describe_model(fit)}. {training_sentences(trained.training, case.units.currency)}",
        )
        print_replay(history)
        cli.say_results(run.folder, run.warnings)


def _training_summary(case: Case, fit: Fit, trained: Trained) -> dict[str, Any]:
    last, checked, units = trained.training.log[-1], trained.audit, case.units
    return {
        "name": case.name,
        "currency": units.currency,
        "bound": last.bound,
        "simulated": last.simulated,
        "half_width": last.half_width,
        "risk_adjusted": not last.comparable,
        "iterations": last.iteration,
        "stop_reason": trained.training.stop_reason,
        "lp_solves": last.lp_solves,
        "lp_restarts": last.restarts,
        "lp_fallbacks": last.fallbacks,
        "cuts": sum(len(future.planes) for future in trained.core.futures),
        "inflow_model": describe_model(fit),
        "planes": {
            name: {
                "planned_mwh_per_year": planned,
                "true_mwh_per_year": checked.true_energy[name],
                "error": checked.plane_errors.get(name),
            }
            for name, planned in checked.planned_energy.items()
        },
        "artificial": {
            "cost": checked.artificial_cost,
            f"{units.column('water')}_per_year": {
                name: water / units.volume.factor for name, water in checked.artificial_water.items()
            },
        },
        "assumptions": case.settings.assumptions,
    }


def _convergence(trained: Trained) -> list[dict[str, Any]]:
    rows = [asdict(row) for row in trained.training.log]
    for row in rows:
        del row["comparable"]
        row["half_width"] = row["half_width"] if row["half_width"] < float("inf") else None
    return rows


def simulate_policy(policy: Path, inflows: Path, folder: Path, overrides: Iterable[str], progress: Progress) -> None:
    core = load_core(policy)
    storage, overrides = initial_storage(core, overrides)
    read = read_inflows(inflows, core.about["reading"], core.basin, core.units, overrides)
    with Run(folder, "simulate", inputs=[policy, *read.files], warnings=read.warnings) as run:
        with progress.status(f"Replaying the record{compile_notice(solve_variations)}"):
            history = replay_record(core, read.record, core.about["year_start"], storage=storage)
        run.warnings += [*history.warnings(), *core.warnings()]
        summary = {"name": core.basin.name, "currency": core.units.currency, "replay": history.summary()}
        report = simulate_report(history, read.notes, run.warnings)
        run.publish(summary, history.tables() | {"report.html": report.write})
        cli.say(core.basin.name, *read.notes, history.inflow_sentence())
        print_replay(history)
        cli.say_results(run.folder, run.warnings)
