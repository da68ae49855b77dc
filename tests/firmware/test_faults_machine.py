"""Real nodes on random trees, through every kind of fault."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from effort import examples
from fairamp.model.plan.fields import LEAST_KEEP_MS
from fairamp.studies.reference import optimum
from fairamp_hil.virtual.faults import FRAME_KINDS, MAX_DRIFT, Faults
from street import Street, layouts

pytestmark = pytest.mark.search
MOST_EXPORT = 0.3  # of a line's rating
LOOK_BACK_S = 240  # the longest for which a load that has gone holds real cars back
INDEX = st.integers(0, 1000)
SHARES = st.sampled_from([0, 0.01, 0.05, 0.12])
FAULTS = st.builds(
    Faults, **dict.fromkeys(FRAME_KINDS, SHARES), drift=st.sampled_from([0, MAX_DRIFT]), wrap=st.booleans()
)


class IdealCars(RuleBasedStateMachine):
    cars = "ideal"
    longest_wait_s = 2.5

    @initialize(
        layout=layouts(), faults=FAULTS, seed=INDEX, name=st.sampled_from(["waterfill"] * 3 + ["primal"])
    )
    def build(self, layout, faults, seed, name):
        self.rule = name
        settings = {"cars": self.cars, "car_delay_s": 1.5, "step_period_s": 0.5}
        export_a = MOST_EXPORT * max(layout.ratings_a) + 0.01
        self.street = Street(layout, name, faults, seed, export_a=export_a, **settings)
        self.street.arrive().wait(0.5)

    @rule(share=st.floats(0.001, 1))
    def wait(self, share):
        self.street.wait(share**2 * self.longest_wait_s)

    @rule(bay=INDEX, own_limit_a=st.none() | st.integers(5, 20), kwh=st.sampled_from([0.002, 0.02, 100]))
    def swap_car(self, bay, own_limit_a, kwh):
        bay %= len(self.street.sessions)
        if self.street.cars.parked[bay]:
            self.street.leave(bay)
        else:
            self.street.arrive(bay, car_amps=own_limit_a, kwh=kwh)

    @rule(
        line=INDEX,
        shares=st.lists(st.floats(-MOST_EXPORT, 1.1), min_size=3, max_size=3),
        then=st.floats(0.001, 0.3),
    )
    def switch_household(self, line, shares, then):
        line %= len(self.street.household_a)
        self.street.household(line, np.round(np.array(shares) * self.street.layout.ratings_a[line], 2)).wait(
            then
        )

    @rule(
        node=INDEX,
        kind=st.sampled_from(["reboot", "dead", "cut", "cut-up", "cut-down", "meter"]),
        leases=st.floats(0.01, 4),
    )
    def fail(self, node, kind, leases):
        nodes = self.street.plan.nodes
        self.street.fault(kind, nodes[node % len(nodes)].name, leases * self.street.lease_s)

    @rule()
    def recover(self):
        street = self.street
        street.rig.set_random_faults(False)
        last_fault_s = max(station.troubled_until_us for station in street.rig.stations) / 1e6
        street.wait(max(last_fault_s - street.now_s, 0) + self.recovery_s())
        self.check_progress()
        street.rig.set_random_faults(True)

    def recovery_s(self):
        return 3 * self.street.lease_s

    def check_progress(self):
        street = self.street
        filling_s = [street.now_s - car.full_us / 1e6 for car in street.cars.arrived if car.full_us]
        if self.rule == "waterfill" and min(filling_s, default=1) > 0.5:
            np.testing.assert_allclose(street.draws_a, optimum(street.problem()), atol=0.1)

    @invariant()
    def no_violation(self):
        assert self.street.judge.violations == 0

    def teardown(self):
        if hasattr(self, "street"):
            self.recover()
            self.no_violation()


class RealCars(IdealCars):
    cars = "real"
    longest_wait_s = 8

    def recovery_s(self):
        """Real cars add their own delays: to stop, for the pilot to be allowed to rise, and to follow it."""
        return 3 * self.street.lease_s + 3 * self.street.settings.car_delay_s + 2 * LEAST_KEEP_MS / 1000

    def check_progress(self):
        """Whoever has room for 6 A even beside everyone else's maximum is charging."""
        if not self.all_with_room_charge():
            self.street.wait(LOOK_BACK_S)
        assert self.all_with_room_charge()

    def all_with_room_charge(self):
        problem = self.street.problem()
        others_a = (problem.routes @ problem.max_a)[:, None] - problem.max_a
        room = ((others_a + 6 <= problem.capacity_a[:, None]) | (problem.routes == 0)).all(axis=0)
        return (self.street.offers_a[room & (problem.max_a > 0)] >= 6).all()

    @invariant()
    def offers_are_six_amps_or_nothing(self):
        assert not any(0 < amps < 6 for _, _, amps in self.street.offers)


EXAMPLES = examples(10, 40)
SETTINGS = settings(stateful_step_count=30)
TestIdealCars = IdealCars.TestCase
TestIdealCars.settings = settings(SETTINGS, max_examples=EXAMPLES)
TestRealCars = RealCars.TestCase
TestRealCars.settings = settings(SETTINGS, max_examples=EXAMPLES // 2)
