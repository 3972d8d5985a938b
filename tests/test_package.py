"""The public surface, and start-up."""

import inspect
import subprocess
import sys
from importlib import metadata

import numba
import pytest

import smchain as smc
from smchain.numerics.jit import compiled


def public_objects():
    for name in smc.__all__:
        item = getattr(smc, name)
        yield name, item
        if inspect.ismodule(item):
            yield from ((f"{name}.{member}", getattr(item, member)) for member in item.__all__)
        elif inspect.isclass(item):
            for member, value in inspect.getmembers(item, lambda v: inspect.isfunction(v) or isinstance(v, property)):
                if not member.startswith("_"):
                    yield f"{name}.{member}", value


def test_every_public_name_has_a_docstring():
    assert [name for name, item in public_objects() if not inspect.getdoc(item)] == []


def test_the_version_is_the_installed_one():
    assert smc.__version__ == metadata.version("smchain")


@pytest.mark.parametrize("statement", ["import smchain", "from smchain.cli.main import main; main(['--help'])"])
def test_start_up_loads_nothing_heavy(statement):
    code = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {statement}"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "smchain" in loaded
    assert not {"numba", "matplotlib", "statsmodels", "pandas", "scipy"} & set(loaded)


def test_compiling_needs_no_writable_cache():
    # Numba finds no place to cache a function that has no source file, just as on a read-only install.
    function = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(function, cache=True)
    assert compiled(function)(1) == 2
