"""One module a command, with `HELP`, `FLAGS` and `run(arguments)`. `cli/main.py` lists them."""
