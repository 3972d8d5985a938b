"""Run benchmarks by name or by the start of their name: `python -m benchmarks speed`. No name runs them all."""

import importlib
import pkgutil
import sys

import benchmarks


def main(wanted: list[str]) -> None:
    modules = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
    names = [name for name in modules if name.startswith(("speed_", "accuracy_"))]
    for start in wanted:
        if not any(name.startswith(start) for name in names):
            raise SystemExit(f"No benchmark starts with {start!r}. There are: {', '.join(names)}.")
    for name in names:
        if not wanted or name.startswith(tuple(wanted)):
            print(f"## {name}\n", flush=True)
            importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main(sys.argv[1:])
