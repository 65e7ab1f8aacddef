"""The work of `fit`."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from sddp_hmm.basin.case import Case
from sddp_hmm.common import cli
from sddp_hmm.common.progress import Progress
from sddp_hmm.common.runs import Run
from sddp_hmm.study.fit_assessment import assess
from sddp_hmm.study.fit_report import fit_report, print_summary
from sddp_hmm.study.fit_results import fit_summary, fit_tables
from sddp_hmm.study.inflow_model import fit_case


def assess_case(case: Case, folder: Path, seed: int, progress: Progress) -> None:
    with Run(folder, "fit", seed=seed, inputs=case.files, warnings=case.warnings) as run:
        # The matrices are small: one thread is the fastest, and gives one result whatever `--threads` says.
        with threadpool_limits(1), progress.status("Fitting and cross-validating the inflow model"):
            assessment = assess(case, fit_case(case, seed), seed)
        run.warnings += assessment.fit.warnings
        report = fit_report(case, assessment, run.warnings)
        run.publish(fit_summary(case, assessment), fit_tables(case, assessment) | {"report.html": report.write})
        print_summary(case, assessment)
        cli.say_results(run.folder, run.warnings)
