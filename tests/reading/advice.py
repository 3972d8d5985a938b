"""Following the reader's messages mechanically, as a user who pastes what they offer."""

import argparse
import re
import shlex

import smchain as smc
from smchain.cli.options.log import FLAGS, read_from_arguments

_PARSER = argparse.ArgumentParser()
for _group in FLAGS:
    _group.add_to(_PARSER)


def parsed(path, flags=""):
    return _PARSER.parse_args([str(path), *shlex.split(flags)])


def read_with(path, flags=""):
    return read_from_arguments(parsed(path, flags))


def offers(message):
    """The flags of each reading that a message sets out, with the line under them."""
    return dict(re.findall(r"^  (--.*)\n {6}(.*)$", str(message), re.MULTILINE))


def failures(log):
    jumps = log.visit_pairs() if isinstance(log, smc.Inspections) else log.transition_counts()
    down = jumps.index.isin(log.down)
    return int(jumps.to_numpy()[~down][:, down].sum())


def observed_time(log):
    return log.arrays.duration @ log.sojourn_weights * log.clock.step_number
