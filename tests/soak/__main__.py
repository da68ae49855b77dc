"""Soak random streets in faults. Stop it at any time: the same command goes on from there."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing
from pathlib import Path

from fairamp.cli import console
from fairamp.errors import InputError
from fairamp.sweep.workers import open_workers
from fairamp_hil.compiled import choose_engine
from soak import runner, trial

_MOST_FAILURES = 20
_LEAST_FULL = 0.1  # of the faults must come while a line is full


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=20_000_000, help="how many, at least")
    parser.add_argument("--scheduler", help="a Dask scheduler, whose workers have tests/ on their PYTHONPATH")
    parser.add_argument("--journal", type=Path, default=Path("build/soak.jsonl"), help="the streets so far")
    parser.add_argument(
        "--replay", type=int, metavar="STREET", help="run one street, and show its violations"
    )
    options = parser.parse_args(arguments)
    if options.faults < 1:
        parser.error("--faults must be 1 or more")
    try:
        return _soak(options) if options.replay is None else _replay(options.replay)
    except (InputError, OSError) as error:
        console.fail(str(error))
    except (KeyboardInterrupt, BrokenExecutor, CancelledError):
        console.fail("The soak was stopped, or lost its workers. Run the same command to resume it.")


def _replay(number):
    done = trial.run_trial(number, choose_engine(worth_a_build=False))
    print(done.about, ", ".join(done.conditions), done.faults, sep="\n")
    for violation in done.violations:
        print(f"Violation: {violation}")
    return int(bool(done.violations))


def _soak(options):
    print(f"The nodes here are {runner.engine()}.", flush=True)
    options.journal.parent.mkdir(parents=True, exist_ok=True)
    began = time.monotonic()
    faults, conditions, totals = Counter(), Counter(), Counter()
    with (
        open_workers(options.scheduler) as workers,
        closing(runner.trials(options.faults, options.journal, workers)) as trials,
        console.progress_bar() as progress,
    ):
        task = progress.add_task("faults", total=options.faults)
        for done in trials:
            faults.update(done.faults)
            conditions.update(done.conditions)
            totals.update(
                streets=1, overloads=done.overloads, kwh=done.kwh, failed=int(bool(done.violations))
            )
            totals.update(charging=done.faults_while_charging, full=done.faults_while_full)
            progress.update(task, completed=faults.total())
            if done.violations:
                print(f"Violation: {done.violations[0].splitlines()[0]} ({', '.join(done.conditions)})")
                print(f"  make soak REPLAY={done.number}", flush=True)
            if totals["failed"] >= _MOST_FAILURES:
                break
    count = max(faults.total(), 1)
    print(f"{faults.total():,} faults on {totals['streets']:,} streets, in {time.monotonic() - began:.0f} s")
    print("Faults:", ", ".join(f"{kind} {number:,}" for kind, number in faults.most_common()))
    print("Streets:", ", ".join(f"{name} {number:,}" for name, number in conditions.most_common()))
    print(f"{totals['charging'] / count:.0%} of the faults came while cars drew, and ", end="")
    print(f"{totals['full'] / count:.0%} while a line was full.")
    print(f"{totals['kwh']:,.0f} kWh, {totals['overloads']:,} overloads, {totals['failed']} streets failed")
    if totals["full"] < _LEAST_FULL * count:
        print("The lines were too seldom full for the faults to matter.")
        return 1
    return int(totals["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
