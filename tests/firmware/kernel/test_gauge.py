"""The gauge of a 32 A line, against a model that keeps its whole past, and on the cases that it is for."""

import random

import pytest

from fairamp_node.line.gauge import Gauge
from fairamp_node.safety.ledger import COUNTED_CA, HOLD_CA, OUT_CA, STUCK_CA
from fairamp_node.ticks import NEVER
from firmware.kernel.parts import config

TIMES = {"report_ms": 300, "meter_lag_ms": 160, "follow_ms": 400, "keep_ms": 500}  # A change shows in 200 ms.


class Past:
    def __init__(self, span_ms, extreme=max):
        self.span_ms, self.extreme, self.ended, self.value = span_ms, extreme, [], None

    def note(self, value, now):
        self.ended = [(at, old) for at, old in [*self.ended, (now, self.value)] if old is not None]
        self.ended = [(at, old) for at, old in self.ended if now - at < self.span_ms]
        self.value = value
        self.best = self.extreme([value, *(old for _, old in self.ended)])
        last = max((at for at, old in self.ended if old == self.best), default=now)
        self.lasts_ms = NEVER if self.best == value else last + self.span_ms - now
        return self.best


class Bench:
    def __init__(self, phase=1, held_ca=0, **given):
        usual = TIMES | {"export_ma": [0, 2000, 0], "headroom_ma": 500, "noise_ma": 100}
        self.config = config(**usual | given)
        self.totals, self.phase = [77] * 18, phase
        self.totals[HOLD_CA + phase] = held_ca
        self.gauge = Gauge(self.config, self.totals, phase)

    def weigh(self, now, reading_ca, held_ca=0, drawn_ca=0, stuck_ca=0, lowered_ca=0, wanted=True):
        self.totals[OUT_CA + self.phase] = held_ca - lowered_ca
        for at, value in ((HOLD_CA, held_ca), (COUNTED_CA, drawn_ca), (STUCK_CA, stuck_ca)):
            self.totals[at + self.phase] = value
        self.gauge.weigh(reading_ca, wanted, now)
        return self.gauge

    def look_back_ms(self, now):
        """Return for how long a load that ends now still counts."""
        self.weigh(now, 3000, wanted=False)
        self.weigh(now, 0, wanted=False)
        return 1000 + self.weigh(now + 1000, 0, wanted=False).wait_ms(True, now + 1000)


@pytest.mark.parametrize("seed", range(12))
def test_the_estimates_are_what_the_readings_the_holds_and_the_draws_allow(seed):
    draw = random.Random(seed)
    measured, range_ca, held = seed % 3 > 0, draw.choice((0, 4000)), draw.choice((0, 600))
    several = seed % 2
    site = {"phases": [7] * (1 + several), "children": [0] * (1 + several), "range_ma": 10 * range_ca}
    bench = Bench(draw.randrange(3), held, min_ma=0, measured=int(measured), **site)
    least = -bench.config.export_ca[bench.phase]
    highs, lows, least_told, others = Past(300), Past(300, min), Past(300, min), Past(1000)
    most_drawn, least_drawn, most_held = Past(200), Past(200 if measured else 1100, min), Past(200)
    gauge, other, raised, raised_at = bench.gauge, least, 0, 0
    assert (gauge.other_ca, gauge.most_ca, gauge.feared_ca) == (least, least, least)
    reading = drawn = stuck = lowered = floor = 0
    due = None  # when the reports are due, after a rise over the rating
    for now in range(0, 20_000, 100):
        before, last = held, reading
        if draw.random() < 0.3:
            reading = draw.choice((-500, 0, 900, 1600, 2500, 3200, 3201, 3210, 3211, 3700, 4000, 4100))
        if draw.random() < 0.15:
            held = draw.choice((0, 600, 1600, 2900))
        if draw.random() < 0.3 or drawn > held:
            drawn = draw.choice((0, held // 2, held))
            stuck, lowered = draw.choice((0, 0, drawn // 2, drawn)), draw.choice((0, 500))
        raised = 0 if now - raised_at >= 1200 else raised
        if held > before:
            raised, raised_at = min(raised + held - before, held), now
        high, low = highs.note(reading, now), lows.note(reading, now)
        most = most_drawn.note(drawn, now)
        fewest = least_drawn.note((drawn if measured else max(drawn - lowered, 0)) - stuck, now)
        fewest = max(fewest + stuck, 0)
        risen = reading > max(3200, last + 10)
        told, before = least_told.note(drawn, now), other

        sure = [
            reading - most_held.note(held, now),
            low - most,
            least,
            *[reading] * (0 < range_ca <= reading),
        ]
        feared = [high - most * measured] * (reading > 3200)
        if reading > 3200:
            sure += [
                reading - (fewest if risen and measured else most) - raised,
                min(reading - most, low - told),
            ]
        if due is not None and now >= due:
            still = reading > 3200 or drawn < most
            sure, due = sure + ([high - max(drawn, floor)] * still if measured else feared), None
        if risen and due is None:
            due, floor = now + (300 if measured else 480 if several else 680), max(drawn - lowered, 0)
        other = others.note(max(*sure, min(max(sure) + stuck, other)), now)
        bench.weigh(now, reading, held, drawn, stuck, lowered)
        upper = max(other, high - max(fewest - stuck, 0))
        assert (gauge.other_ca, gauge.most_ca) == (other, max(upper, high - held + lowered))
        assert gauge.feared_ca == max(
            [upper if other > before + 10 and min(told, fewest) < drawn else other, *feared]
        )
        assert (gauge.reading_ca, gauge.highest_ca, gauge.lowest_ca) == (reading, high, low)
        assert (gauge.drawn_ca, gauge.most_drawn_ca, gauge.least_drawn_ca) == (drawn, most, fewest)

        may_rise = [lows, most_drawn, most_held] * (high - drawn > other)
        may_fall = [others] + [highs, least_drawn] * (gauge.most_ca > other)
        wait_ms = min([due - now if due else NEVER, *(past.lasts_ms for past in may_rise)])
        assert gauge.wait_ms(False, now) == wait_ms
        assert gauge.wait_ms(True, now) == min(wait_ms, *(past.lasts_ms for past in may_fall))


def test_a_household_behind_an_unused_offer_counts_once_the_reports_are_overdue():
    bench = Bench(held_ca=1600)
    bench.weigh(0, 0, 1600)
    assert [bench.weigh(now, 1000, 1600).other_ca for now in (100, 399, 400)] == [0, 0, 1000]


def test_a_stuck_draw_stays_in_doubt_after_its_charger_is_back():
    """A car of 8 A had stopped unheard. Its charger says so just as another car's 8 A are reported."""
    bench = Bench(held_ca=1600)
    bench.weigh(0, 1000, 1600, 800, stuck_ca=800)
    assert [bench.weigh(now, 1000, 1600, 800).most_ca for now in (500, 699, 700)] == [1000, 1000, 200]


def test_over_the_rating_it_counts_at_once():
    bench = Bench(held_ca=3000)
    bench.weigh(0, 1400, 3000, 1400)
    assert bench.weigh(100, 3400, 3000, 1400).other_ca == 2000


@pytest.mark.parametrize(
    ("given", "look_back_ms"),
    [
        ({"lease_ms": 2000}, 2000),
        ({"report_ms": 900, "meter_lag_ms": 660}, 1600),
        ({"keep_ms": 20_000}, 20_000),
        ({"follow_ms": 6000}, 12_000),
        ({"measured": 0}, 64_000),
        ({"min_ma": 0, "keep_ms": 20_000, "lease_ms": 2000}, 2000),
    ],
)
def test_the_look_back_covers_a_lease_the_reports_and_a_real_cars_pace(given, look_back_ms):
    assert Bench(**given).look_back_ms(0) == look_back_ms


def after_a_load_comes_back(away_s, deep=True, wanted=True, fall_ca=3000, **given):
    """The load goes at second 1, and the estimate falls at second 6."""
    bench = Bench(**{"keep_ms": 5000} | given)
    for now, reading_ca in ((0, 3000), (1000, 3000 - fall_ca), (6000, 3000 - fall_ca)):
        bench.weigh(now, reading_ca, wanted=wanted)
    bench.weigh(1000 + 1000 * away_s, 3000)
    bench.gauge.recur(deep, 1000 + 1000 * away_s)
    return bench


@pytest.mark.parametrize(
    ("away_s", "case", "look_back_s"),
    [
        (30, {}, 35),
        (100, {}, 105),
        (100, {"deep": False}, 64),
        (290, {}, 240),
        (310, {}, 5),
        (30, {"wanted": False}, 5),
        (30, {"fall_ca": 10}, 5),
        (30, {"fall_ca": 11}, 35),
        (30, {"min_ma": 0, "lease_ms": 2000}, 2),
    ],
)
def test_a_load_that_undoes_a_fall_lengthens_the_look_back(away_s, case, look_back_s):
    bench = after_a_load_comes_back(away_s, **case)
    bench.gauge.recur(True, 1500 + 1000 * away_s)  # A second cut for the same load adds nothing.
    assert bench.look_back_ms(2000 + 1000 * away_s) == 1000 * look_back_s


@pytest.mark.parametrize(("calm_ms", "look_back_s"), [(299_999, 35), (300_000, 5)])
def test_the_look_back_is_short_again_once_a_fall_has_stood_for_five_minutes(calm_ms, look_back_s):
    bench = after_a_load_comes_back(30)
    for now in (40_000, 75_000, 75_000 + calm_ms):
        bench.weigh(now, 0)
    bench.weigh(75_000 + calm_ms, 3000, wanted=False)
    wait_ms = bench.weigh(75_000 + calm_ms, 0, wanted=False).wait_ms(True, 75_000 + calm_ms)
    assert wait_ms == 1000 * look_back_s
