"""Running `smchain fit` in the tests' own process."""

import contextlib
import io
import json

import smchain as smc
from smchain.cli.main import main

DEMO = smc.datasets.path("pump_fleet.csv")


def run(*arguments):
    """The exit status, standard output and standard error."""
    out, error = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        status = main(["fit", *map(str, arguments)])
    return status, out.getvalue(), error.getvalue()


def _refuse(token):
    raise AssertionError(f"{token} is not JSON")


def document(*arguments):
    """What --json prints, read strictly."""
    status, out, error = run(*arguments, "--json")
    assert status == 0, error
    return json.loads(out, parse_constant=_refuse)
