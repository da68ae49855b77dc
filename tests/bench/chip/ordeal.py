"""Half a minute in which counted boards meet all that makes a pass long."""

import random
from typing import NamedTuple

from bench.chip import steps
from bench.chip.counted import CountedDrill

_LEAST_NEWS_WH = 300  # A smaller change in a car's energy does not change its rank.


class Ordeal(NamedTuple):
    started_s: int  # when all cars that fit were charging, with every car plugged in at boot
    dropped: int  # cars that had started by then, and were stopped
    missed: int  # polls
    times: steps.Times


def undergo(drill: CountedDrill, bursts: int) -> Ordeal:
    """A burst is over before a car follows its cut, which could hide a step. The last one pauses cars."""
    started_s = drill.start_up()
    dropped = drill.stops
    drill.watching = True
    chance = random.Random(0)
    times = steps.Times([], [])
    for left in reversed(range(bursts)):
        drill.settle()
        burst = [
            step._replace(after_us=step.after_us % 100_000) for step in steps.train(drill, chance, 4, 0.1)
        ]
        if not left:
            burst[-1] = burst[-1]._replace(line=drill.way_down[0], share=0.7)
        times.add(steps.take_ms(drill, steps.Trial("nothing", tuple(burst))))
    _reverse_ranks(drill)
    drill.wait(1)
    return Ordeal(started_s, dropped, drill.missed(), times)


def _reverse_ranks(drill: CountedDrill) -> None:
    """Put the first virtual charger's car ahead in energy, and the last behind."""
    chargers = [each for each in drill.rig.stations if each.is_charger and each.board not in drill.picos]
    for behind, station in enumerate(reversed(chargers)):
        station.node._demand.turn.served_wh += _LEAST_NEWS_WH + 20 * behind
        state, *draws_ma = station.sensed
        drill.rig.sense(station.index, state, *(ma + 10 for ma in draws_ma))  # It looks at its energy again.
        drill.rig.sense(station.index, state, *draws_ma)
