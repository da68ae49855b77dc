"""How long an update takes, on the site in virtual time that the tests use."""

from dataclasses import replace

from estate import PICO, Estate, keyed
from fairamp.model.boards import plan_installation
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions, load_feeder
from fairamp.model.settings import Settings
from fairamp_hil.flashing import bundle


def measure():
    rows = []
    for name in ("car-park", "ieee-european-lv"):
        for label, firmware in (("settings", False), ("firmware", True)):
            took_s, pause_s, sent_kb = timed(name, firmware, with_cars=name == "car-park")
            pause = f", cars paused for {pause_s:.0f} s" if pause_s else ""
            rows.append((f"{name}, new {label}", f"{took_s:.0f} s, {sent_kb:.0f} KB{pause}"))
    return rows


def timed(name, firmware, with_cars=True):
    """Return the time until every board has kept its files, the time without offers, and the KB sent.

    New firmware differs in every module. The pause ends when as many cars as before have an offer.
    """
    old, new = _planned(name), _planned(name, headroom=0.03)
    before, after = ({board.name: site.bundle(board, PICO) for board in site.boards} for site in (old, new))
    if firmware:
        after = {name: _all_changed(files) for name, files in after.items()}
    with Estate(old, before).running() as estate:
        estate.run(old.plan.release_ms + 25_000 if with_cars else 5000)
        cars, began = len(estate.offered()), estate.now
        outcome = estate.update(new, after)
        assert len(outcome.changed) == len(new.boards) and bool(cars) == with_cars, outcome
        took_ms = estate.now - began
        assert estate.run(120_000, lambda: len(estate.offered()) >= cars)
        return took_ms / 1000, (estate.now - began) / 1000 * with_cars, outcome.sent_bytes / 1024


def _planned(name, **settings):
    feeder = load_feeder(name)
    cars = [replace(car, phases="ABC") for car in default_sessions(feeder, 0)]  # as an `Estate` has them
    site = plan_installation(build_network(feeder), cars, settings=Settings(**settings))
    return keyed(
        replace(site, equipment={key: replace(each, ct_amps=2000) for key, each in site.equipment.items()})
    )


def _all_changed(files):
    return bundle.with_list(
        {path: content + b"\0" * path.endswith(".mpy") for path, content in files.items()}
    )
