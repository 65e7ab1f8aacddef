"""The `fit` command. Its imports are lazy, so that `--help` stays quick."""

from sddp_hmm.common import cli


def fit_command(
    case: cli.Case,
    inflows: cli.Inflows = None,
    out: cli.OutBelow = None,
    seed: cli.Seed = 0,
    threads: cli.Threads = None,
    quiet: cli.Quiet = False,
    overrides: cli.Set = None,
) -> None:
    """Fit only the inflow model: regimes, orders and forecast scores."""
    from threadpoolctl import threadpool_limits

    from sddp_hmm.basin.case import load_case
    from sddp_hmm.common.progress import Progress
    from sddp_hmm.common.runs import Run, default_folder
    from sddp_hmm.study.fit_report import fit_report, print_summary
    from sddp_hmm.study.fit_results import fit_summary, fit_tables
    from sddp_hmm.study.inflow_checks import assess
    from sddp_hmm.study.inflow_model import fit_case

    loaded, progress = load_case(case, overrides or (), inflows), Progress(quiet)
    folder = out or default_folder(case) / "fit"
    with Run(folder, "fit", seed=seed, inputs=loaded.files, warnings=loaded.warnings) as run:
        # The matrices are small: one thread is the fastest, and gives one result whatever `threads` says.
        with threadpool_limits(1), progress.status("Fitting and cross-validating the inflow model"):
            fit = fit_case(loaded, seed)
            assessment = assess(loaded, fit, seed)
        run.warnings += fit.warnings
        report = fit_report(loaded, assessment, run.warnings)
        run.publish(fit_summary(loaded, assessment), fit_tables(loaded, assessment) | {"report.html": report.write})
        print_summary(loaded, assessment)
        cli.say_results(run.folder, run.warnings)
