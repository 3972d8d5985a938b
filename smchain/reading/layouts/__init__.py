"""The layouts of a log, one a file, each turned into spells of unrounded time."""
