"""The command `python -m dps contracts`."""

from sddp_hmm.common import cli


def contracts(
    case: cli.Case,
    out: cli.Out = None,
    seed: cli.Seed = 0,
    threads: cli.Threads = None,
    quiet: cli.Quiet = False,
    overrides: cli.Set = None,
) -> None:
    """Choose a flow index, then design, price and judge contracts on it."""
    from dps.contracts.case import validate_case
    from dps.contracts.record import read_history
    from dps.contracts.results import deliver
    from sddp_hmm.common.casefile import open_case
    from sddp_hmm.common.progress import Progress
    from sddp_hmm.common.runs import Run, default_folder

    file = open_case(case, "dps", overrides or ())
    settings = validate_case(file)
    history = read_history(file, settings.record)
    inputs = [file.path, *settings.record.paths(file)]
    # A case that is also searched keeps the search's report in its own folder.
    folder = out or default_folder(case) / ("contracts" if "drivers" in file.data else "")
    with Run(folder, "contracts", seed=seed, inputs=inputs) as run:
        deliver(file, history, settings.contracts, run, Progress(quiet), threads)
