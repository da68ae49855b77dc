"""Run streets in order of their numbers until they have had enough faults, but for those in the journal."""

import hashlib
import traceback
from collections import deque
from concurrent.futures import Future
from functools import cache
from itertools import count
from pathlib import Path

import fairamp
import fairamp_hil
import fairamp_node
import street
from fairamp.errors import InputError
from fairamp.sweep.journal import Journal
from fairamp_hil.compiled import choose_engine
from soak import trial

_AHEAD = 64  # streets that wait for a worker


@cache
def code_digest():
    """A street's result counts only for the code that gave it."""
    folders = [Path(package.__file__).parent for package in (fairamp, fairamp_hil, fairamp_node)]
    paths = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    paths += [Path(street.__file__), Path(trial.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


@cache
def engine():
    return choose_engine(worth_a_build=True)


def work(code, number):
    if code != code_digest():
        raise InputError("A worker has another version of fairamp. Give every worker the same checkout.")
    try:
        return trial.run_trial(number, engine())
    except Exception:
        return trial.Trial(number, "", violations=[f"an exception\n  {traceback.format_exc()}"])


def trials(faults, journal_path, workers):
    """Yield streets from 0 on, so that a count of faults always means the same streets."""
    journal = Journal(journal_path, trial.Trial)
    numbers = count()
    coming = deque()
    try:
        while faults > 0:
            while len(coming) < _AHEAD:
                number = next(numbers)
                coming.append(
                    journal.get(f"{code_digest()} {number}") or workers.submit(work, code_digest(), number)
                )
            done = coming.popleft()
            if isinstance(done, Future):
                done = done.result()
                journal.add(f"{code_digest()} {done.number}", done)
            faults -= sum(done.faults.values())
            yield done
    finally:
        for waiting in coming:
            if isinstance(waiting, Future):
                waiting.cancel()
