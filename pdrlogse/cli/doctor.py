"""pdrlogse doctor"""

import typer


def command() -> None:
    """Check that MPI, FFTW and HDF5 work together.

    It prints one line for each check, and exits with status 2 if one fails. To test writing, it
    makes a small temporary run in the current folder (or, if that is read-only, in your home
    folder) and removes it again. Start it with the MPI launcher that your jobs use.
    """
    from pdrlogse.cli.checkup import checkup

    healthy = True
    for finding in checkup():
        print(f"{finding.verdict:<7}{finding.subject:<11}{finding.text}", flush=True)
        healthy &= finding.verdict != "FAILED"
    raise typer.Exit(0 if healthy else 2)
