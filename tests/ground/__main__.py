"""Run `Model.estimate` on the proving ground's problems, and count how it did."""

import argparse
import multiprocessing
import os
from functools import partial

from . import verdicts
from .crossed import judging
from .families import KINDS, seeds_of

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.ground", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, help="how many seeds")
    parser.add_argument("--kind", choices=[*KINDS, "crossed"], default="means", help="of question")
    parser.add_argument("--budget", type=float, help="in path-steps, for each problem")
    parser.add_argument("--backend", default="auto", help="such as cuda")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--each", action="store_true", help="list the runs that were right too")
    flags = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers fill the cores
    outcomes, judges, seeds = [], judging, range(flags.first, flags.first + flags.count)
    if flags.kind in KINDS:
        judges, seeds = verdicts, seeds_of(flags.kind, flags.first, flags.count)
    run = partial(judges.judge, budget=flags.budget, backend=flags.backend)
    with multiprocessing.get_context("spawn").Pool(flags.processes) as pool:
        for outcome in pool.imap_unordered(run, seeds):
            outcomes.append(outcome)
            if flags.each or outcome.verdict != "right":
                print(outcome, flush=True)
    print(judges.table(outcomes))
