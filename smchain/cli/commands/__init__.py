"""One module a command, with `HELP`, `USAGE`, `FLAGS` and `run(arguments)`. `cli/main.py` lists them."""
