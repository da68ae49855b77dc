"""One random street under every kind of fault. Its number settles all that happens on it."""

import random
from dataclasses import dataclass, field, replace

import numpy as np

from fairamp.emulator.witness import clock_time
from fairamp.plant.fitting import Mistake
from fairamp.plant.quirks import with_quirks
from fairamp_hil.virtual.faults import FRAME_KINDS, LIE_KINDS, MAX_DRIFT, Event, Faults
from street import Appliance, Bay, Layout, Street

SECONDS = 300
_OUTAGES = ("reboot", "dead", "cut", "cut-up", "cut-down", "meter")
_QUIRKS = ("car_gain", "car_offset_amps", "car_ramp", "car_min_amps", "car_phases", "car_pauses")
_EXPORT = 0.2  # of a line's rating
_FULL = 0.9


@dataclass
class Trial:
    """`faults` are counted by kind. `conditions` are what held all the while, or was no fault."""

    number: int
    about: str
    faults: dict[str, int] = field(default_factory=dict)
    conditions: list[str] = field(default_factory=list)
    faults_while_charging: int = 0
    faults_while_full: int = 0  # with chargers drawing on a line that is within a tenth of its rating
    overloads: int = 0
    kwh: float = 0.0
    violations: list[str] = field(default_factory=list)


def run_trial(number, engine):
    draw = random.Random(f"soak {number}")
    street, trial = _build(number, draw, engine)
    conditions = trial.conditions
    lies = dict.fromkeys(LIE_KINDS, 0)
    for bay in range(len(street.sessions)):
        _arrive(street, bay, draw, conditions)
    while street.now_s < SECONDS:
        _change(street, draw, lies, conditions)
        before = street.injector.count
        charging_a = street.loop.carried(street.cars.granted_a)
        spare_a = street.judge.capacity_a - charging_a
        street.wait(draw.expovariate(1 / (3 if street.settings.cars == "ideal" else 8)))
        if charging_a.any():
            trial.faults_while_charging += street.injector.count - before
        if ((charging_a > 0) & (spare_a < (1 - _FULL) * street.network.rating_a[:, None])).any():
            trial.faults_while_full += street.injector.count - before
    street.judge.adjourn(street.rig.time_us)
    counts = street.injector.counts | lies | {"miswired": trial.conditions.count("a miswired charger")}
    trial.faults = {kind: count for kind, count in counts.items() if count}
    trial.overloads = len(street.judge.overloads)
    trial.kwh = street.cars.energy_kwh
    trial.violations = [_describe(spell) for spell in street.judge.overloads if spell.violation]
    assert len(trial.violations) == street.judge.violations
    return trial


def _layout(draw, boards):
    count = draw.randint(1, 5)
    phases = draw.choice([("ABC",), ("A", "B", "C"), ("A", "B", "C", "ABC")])
    ratings_a = tuple(draw.randint(16, 120) for _ in range(count))
    bays = tuple(
        Bay(draw.randrange(count), draw.randint(6, 32 if boards else 80), draw.choice(phases), weight)
        for weight in draw.choices((1, 1, 2, 100), k=draw.randint(2, 16))
    )
    appliances = tuple(
        Appliance(
            line, ratings_a[line] * draw.uniform(0.05, 0.3), draw.uniform(1, 40), draw.uniform(1, 40), on
        )
        for line, on in zip(draw.choices(range(count), k=2), draw.sample(("A", "B", "ABC"), 2), strict=True)
        if draw.random() < 0.2
    )
    parents = tuple(draw.randint(0, line - 1) if line else -1 for line in range(count))
    return Layout(parents, ratings_a, bays, appliances)


def _faults(draw):
    """Beyond a fault in every third frame, few leases last, and empty lines prove nothing."""
    weights = [draw.choice((1, 3, 9)) for _ in FRAME_KINDS]
    share = draw.choice((0.1, 0.2, 0.3)) / sum(weights)
    closings = [
        Event("operator", "L0", round(start_s * 1e6), round(draw.uniform(5, 60) * 1e6))
        for start_s in sorted(draw.uniform(10, SECONDS) for _ in range(draw.choice((0, 0, 0, 0, 2))))
    ]
    return Faults(
        **{kind: weight * share for kind, weight in zip(FRAME_KINDS, weights, strict=True)},
        drift=MAX_DRIFT,
        wrap=True,
        outage_every_s=draw.choice((5, 20, 60)),
        ambush_every_s=draw.choice((0, 30, 60)),
        meter_noise=draw.choice((0.005, 0.01)) if draw.random() < 0.08 else 0,
        events=tuple(closings),
    )


def _build(number, draw, engine):
    cars = draw.choice(("ideal", "real", "real", "varied"))
    boards = cars != "ideal" and draw.random() < 0.5
    rule = draw.choice(("waterfill", "waterfill", "waterfill", "primal"))
    layout, faults = _layout(draw, boards), _faults(draw)
    options = {"car_delay_s": draw.choice((1, 2, 5)), "step_period_s": draw.choice((2, 10))}
    options["cars"] = "ideal" if cars == "ideal" else "real"
    conditions = [f"{cars} cars", rule, "boards" if boards else "instant devices", "drift", "wrap"]
    if boards:
        options["meter"] = draw.choice(("ct", "ct", "sdm630"))
        # The pilot driver measures nothing, so the guarantee assumes that its car draws what it is offered.
        options["wallbox"] = draw.choice(("heidelberg", "amtron", "amtron" if cars == "varied" else "pilot"))
        conditions += [options["meter"], options["wallbox"]]
    if boards or faults.meter_noise:
        options["headroom"] = 0.02
    if options.get("meter") != "ct":  # which has no sign
        options["export_a"] = _EXPORT * max(layout.ratings_a)
    if faults.events:
        options["operator_a"] = draw.randint(6, 40)
    single = [bay for bay, each in enumerate(layout.bays) if len(each.phases) == 1]
    if single and draw.random() < 0.08:
        bay = draw.choice(single)
        wrong = draw.choice([phase for phase in "ABC" if phase != layout.bays[bay].phases])
        options["mistakes"] = {f"C{bay}": Mistake(phases=wrong)}
    present = {
        "meter noise": faults.meter_noise,
        "the operator": faults.events,
        "switching loads": layout.appliances,
        "a miswired charger": "mistakes" in options,
        "lies": draw.random() < 0.15,
    }
    conditions += [name for name, holds in present.items() if holds]
    street = Street(layout, rule, faults, draw.randrange(2**32), engine=engine, peak=1, **options)
    return street, Trial(number, f"{layout}\n{faults}\n{options}", conditions=conditions)


def _arrive(street, bay, draw, conditions):
    quirks = {}
    if "varied cars" in conditions:
        (session,) = with_quirks([replace(street.sessions[bay], arrival=0)], draw.randrange(2**32))
        quirks = {name: getattr(session, name) for name in _QUIRKS}
    street.arrive(bay, kwh=draw.choice((0.1, 100, 100)), **quirks)


def _change(street, draw, lies, conditions):
    """A car comes or goes, a node fails, a meter lies, or most often a household switches."""
    chance = draw.random()
    metered = [row for row, segment in enumerate(street.plan.segments.values()) if segment is not None]
    if chance < 0.25:
        bay = draw.randrange(len(street.sessions))
        street.leave(bay) if street.cars.parked[bay] else _arrive(street, bay, draw, conditions)
    elif chance < 0.3:
        node = draw.choice(street.plan.nodes)
        kinds = [kind for kind in _OUTAGES if kind != "meter" or not node.is_charger]
        kinds = [kind for kind in kinds if node.parent is not None or not kind.startswith("cut")]
        street.fault(draw.choice(kinds), node.name, draw.uniform(0.01, 4) * street.lease_s)
    elif chance < 0.34 and "lies" in conditions:
        node = street.plan.nodes[list(street.plan.segments)[draw.choice(metered)]]
        kind, before = draw.choice(LIE_KINDS), street.loop.meters.lies_told
        street.fault(kind, node.name, draw.uniform(5, 150))
        lies[kind] += street.loop.meters.lies_told - before
    else:
        layout = street.layout
        line = draw.randrange(len(layout.parents))
        least = -_EXPORT if street.network.feeder.loads[line].kw.min() < -0.01 else 0
        shares = np.array([draw.uniform(least, 1) for _ in range(3)]) / len(layout.parents)
        street.household(line, np.round(shares * layout.ratings_a[line], 2))


def _describe(spell):
    when = clock_time(round(spell.violation_ms * 1000))
    head = (
        f"{spell.line}, phase {spell.phase}, at {when}: {spell.excess_a:.2f} A for {spell.length_ms:.0f} ms"
    )
    return "\n  ".join((head, *spell.frames))
