"""report.html for `solve` and `simulate`."""

from sddp_hmm.basin.case import Case
from sddp_hmm.common.report import Report, Section
from sddp_hmm.hydrology.fitting import Fit
from sddp_hmm.study.replay import History
from sddp_hmm.study.summary import demand_table, node_table, replay_sentences, training_sentences
from sddp_hmm.study.training import Trained


def solve_report(case: Case, fit: Fit, trained: Trained, history: History, warnings: list[str]) -> Report:
    answer = [replay_sentences(history), training_sentences(trained.training, case.units.currency)]
    sections = [Section("Replay", node_table(history), demand_table(history))]
    return Report(case.name, answer, sections, warnings, case.settings.assumptions)


def simulate_report(history: History, warnings: list[str]) -> Report:
    sections = [Section("Replay", node_table(history), demand_table(history))]
    return Report(
        history.core.basin.name, replay_sentences(history), sections, warnings, history.core.about["assumptions"]
    )
