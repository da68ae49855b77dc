"""Tune the firmware by its instructions on a Cortex-M0+: `PYTHONPATH=tests python -m bench.chip --help`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from bench.chip import ordeal, sites, snippets
from bench.chip.core import ChipError
from bench.chip.replay import Replay, describe, replay
from fairamp.errors import InputError
from fairamp_hil.errors import RigError
from fairamp_hil.virtual.chip import INSTRUCTIONS_A_MS

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)


@app.command()
def calls(
    site: Annotated[str, typer.Argument(help=f"{', '.join(sites.NAMED)}, or a number of chargers.")],
    nodes: Annotated[list[str] | None, typer.Argument(help="By default, the root and one way down.")] = None,
    rule: str = "waterfill",
    mix: Annotated[str, typer.Option(help="The chargers' phases in turn, as in ABC,A,B,C, or mixed.")] = "",
    charger: str = "pilot",
    lopsided: Annotated[bool, typer.Option(help="Put all chargers but one below a middle node.")] = False,
    worst: Annotated[int, typer.Option(help="How many of each method's worst calls to show.")] = 2,
    profile: Annotated[str, typer.Option(help="all, worst, a method or the number of a call.")] = "",
    rows: Annotated[int, typer.Option(help="How many functions a profile shows.")] = 25,
) -> None:
    """Run a site, and count every call into some of its nodes."""
    if site not in sites.NAMED and not (site.isdecimal() and int(site)):
        raise InputError(
            f'SITE: "{site}" is unknown. Give {", ".join(sites.NAMED)}, or a number of chargers.'
        )
    phases = sites.MIXED if mix == "mixed" else mix.split(",") if mix else ()
    if not set(phases) <= set(sites.MIXED):
        raise InputError(f'--mix: "{mix}" is unknown. Give mixed, or a list of ABC, A, B and C.')
    chosen_site = sites.Site(site, phases, charger, rule, lopsided)
    specs = chosen_site.install()[0].plan.nodes
    names = nodes or sites.largest_way_down(specs)
    if unknown := set(names) - {spec.name for spec in specs}:
        way = ", ".join(sites.largest_way_down(specs))
        raise InputError(f"NODES: {site} has no {', '.join(sorted(unknown))}. One way down is {way}.")
    for tape in ordeal.record(chosen_site, names).values():
        if profile == "worst":
            chosen = {int(replay(tape).instructions.argmax())}
        else:
            chosen = {n for n, call in enumerate(tape.calls) if profile in ("all", call.method, str(n))}
        played = replay(tape, chosen)
        print(*_calls(played, worst), sep="\n")
        if profile:
            print(*_profile(played, chosen, rows), sep="\n")
        print(flush=True)


@app.command()
def count(
    statements: list[str],
    setup: Annotated[str, typer.Option(help="Code that runs first, or a file of it that ends in .py.")] = "",
) -> None:
    """Count statements. The firmware can be imported, and the setup's lower-case variables are local."""
    setup = Path(setup).read_text("utf-8") if setup.endswith(".py") else setup
    for statement, instructions in zip(statements, snippets.count(statements, setup), strict=True):
        print(f"{instructions:>9,}  {statement}")


def _calls(played: Replay, worst: int) -> Iterator[str]:
    tape, boot = played.tape, played.boots[0]
    yield (
        f"{tape.spec.name}: {boot.heap_bytes / 1024:.1f} KB of heap. Its Config takes "
        f"{boot.config_instructions:,} instructions, and {tape.kind.__name__} {boot.node_instructions:,}."
    )
    yield f"  {'method':<16}{'calls':>9}{'median':>11}{'mean':>11}{'worst':>13}{'worst ms':>10}"
    for method, indices in played.by_method().items():
        counts = played.instructions[indices]
        yield (
            f"  {method:<16}{len(counts):>9,}{np.median(counts):>11,.0f}{counts.mean():>11,.0f}"
            f"{counts[0]:>13,}{counts[0] / INSTRUCTIONS_A_MS:>10.2f}"
        )
        for index in indices[:worst]:
            yield f"      {played.instructions[index]:>12,}  {describe(tape, index)}"


def _profile(played: Replay, chosen: set[int], rows: int) -> Iterator[str]:
    title = describe(played.tape, min(chosen)) if len(chosen) == 1 else f"{len(chosen):,} calls"
    total = sum(function.exclusive for function in played.profile)
    yield f"  Profile of {title}"
    yield f"  {'function':<36}{'calls':>9}{'exclusive':>15}{'%':>6}{'inclusive':>15}{'mean':>11}{'worst':>12}"
    for name, times, worst, inclusive, exclusive in played.profile[:rows]:
        yield (
            f"  {name:<36}{times:>9,}{exclusive:>15,}{100 * exclusive / total:>6.1f}"
            f"{inclusive:>15,}{inclusive // times:>11,}{worst:>12,}"
        )


try:
    app(prog_name="python -m bench.chip")
except (ChipError, InputError, RigError, OSError, SyntaxError) as error:
    print(error, file=sys.stderr)
    sys.exit(1 if isinstance(error, ChipError) else 2)
