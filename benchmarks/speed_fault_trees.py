"""Open each of the Aralia fault trees and compare its probability with the published one.

SMCHAIN_SYSTEM_MODELS names the folder that holds aralia/. Times are CPU seconds from opening the file to the answer,
once the compiled code is loaded. Names of trees as arguments select some, and `--cut-sets` also counts those.
"""

import json
import os
import resource
import statistics
import sys
import time
from pathlib import Path

import smchain as smc
from benchmarks.tools import duration, print_table
from smchain.numerics import jit


def timed(job):
    start = time.process_time()
    try:
        answer = job()
    except smc.LimitError:
        answer = None
    return answer, time.process_time() - start


def main() -> None:
    folder = Path(os.environ["SMCHAIN_SYSTEM_MODELS"], "aralia")
    published = json.loads((folder / "published.json").read_text())
    chosen = [name for name in sys.argv[1:] if name != "--cut-sets"]
    jit.PLAIN_SECONDS = 0  # so that the next lines load the compiled code
    smc.load(folder / "chinese.xml").count_cut_sets()
    smc.load(folder / "chinese.xml").probability()
    rows, seconds, matches = [], [], 0
    for name in [f"{name}.xml" for name in chosen] or published:
        tree, reading = timed(lambda name=name: smc.load(folder / name))
        found, solving = timed(tree.probability)
        seconds.append(reading + solving)
        matches += found is not None and float(f"{found:.6g}") == published.get(name)
        shown = "too large" if found is None else f"{found:.6g}"
        rows.append([name, str(len(tree.leaves)), shown, str(published.get(name)), duration(seconds[-1])])
        if "--cut-sets" in sys.argv:
            count, counting = timed(tree.count_cut_sets)
            rows[-1] += ["too large" if count is None else f"{count:,}", duration(counting)]
    print_table(["tree", "leaves", "probability", "published", "time", "cut sets", "time"][: len(rows[0])], rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{matches} of {len(rows)} match to six digits. Median {duration(statistics.median(seconds))}, "
        f"slowest {duration(max(seconds))}, peak memory {peak:.2f} GB."
    )


if __name__ == "__main__":
    main()
