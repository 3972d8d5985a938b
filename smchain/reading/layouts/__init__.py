"""The layouts of a log, each turned into spells of unrounded time."""
