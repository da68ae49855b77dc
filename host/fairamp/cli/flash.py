"""`fairamp flash`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from fairamp.boards import check_flashable, describe, keys, plan_installation
from fairamp.cli import console, options
from fairamp.cli.settings import with_settings
from fairamp.errors import InputError
from fairamp.network import build_network
from fairamp.settings import Settings
from fairamp_hil.flashing.flash import Board, flash_port, write_folder


@with_settings(without="cars")
def flash(
    node: Annotated[str, Argument(help="A node's name, as fairamp plan prints it.", show_default=False)],
    port: Annotated[str | None, Option(help="The board's serial port, or a pyserial URL.")] = None,
    folder: Annotated[Path | None, Option(help="Write the files here instead.")] = None,
    feeder: options.FeederName = options.DEFAULT_FEEDER,
    ratings: options.Ratings = None,
    sessions: options.Sessions = None,
    columns: options.Columns = None,
    date: options.Date = None,
    seed: options.Seed = 0,
    rule: Annotated[str, Option(help="waterfill, primal or dual.")] = "waterfill",
    allow_overload: Annotated[bool, Option("--allow-overload", help="Needed for dual.")] = False,
    force: Annotated[bool, Option("--force", help="Rename a main.py of your own to main.bak.")] = False,
    key: Annotated[
        Path | None, Option(help="The site's secret. Default: your own, which is made on first use.")
    ] = None,
    boards: options.Boards = None,
    chip: options.ChipName = None,
    meter: options.Meter = None,
    *,
    settings: Settings,
) -> None:
    """Make a board one node of a feeder. Give every board of a site the same options."""
    if (port is None) == (folder is None):
        raise InputError("Give either --port or --folder. To list the ports, run: mpremote devs")
    check_flashable(rule, allow_overload)
    model, stays = options.load_inputs(feeder, ratings, sessions, seed, columns, date)
    site = plan_installation(
        build_network(model), stays, rule, settings, boards=boards, chip=chip, meter=meter
    )
    name = site.node(node).name
    secret = _secret(key)
    site = replace(site, plan=keys.with_keys(site.plan, secret))
    spec = site.node(name)

    board: Board | None = None
    if folder:
        write_folder(folder, site.bundle(spec), force=force)
    elif port:
        try:
            with console.progress_bar() as progress:
                progress.add_task(f"Flashing {spec.name}", total=None)
                board = flash_port(port, spec.name, lambda found: site.bundle(spec, found), force=force)
        except KeyboardInterrupt:
            console.err.print("Interrupted. Run the same command again to finish.")
            raise Exit(130) from None

    for note in model.notes:
        console.out.print(note, style="dim")
    where = f"is in {folder}" if folder else f"answers on {port}"
    console.out.print(
        f"{spec.name} {where}: plan {spec.fields['plan']:04x}, secret {secret.fingerprint}, "
        f"{site.chip(spec, board).name} pins."
    )
    wiring = site.wiring(spec, board)
    for line in describe(wiring):
        console.out.print(f"  {line}")
    if site.device(spec) and not wiring["driver"]:
        console.out.print(
            "It works in a rig, but on its own it grants nothing until a file for --boards gives ct_amps.",
            style="yellow",
        )


def _secret(path: Path | None) -> keys.Secret:
    if path is None:
        path = keys.default_path()
        if keys.make_secret(path):
            console.out.print(f"A new secret for the site is in {path}. Keep a copy: later boards need it.")
    return keys.load_secret(path)
