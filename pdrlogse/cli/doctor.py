"""pdrlogse doctor"""

import typer


def command() -> None:
    """Check that MPI, FFTW and HDF5 work together.

    It writes a small file in the current folder. Run it with the launcher that your jobs use.
    """
    from pdrlogse.cli.checkup import checkup

    healthy = True
    for finding in checkup():
        print(f"{finding.verdict:<7}{finding.subject:<11}{finding.text}", flush=True)
        healthy &= finding.verdict != "FAILED"
    raise typer.Exit(0 if healthy else 2)
