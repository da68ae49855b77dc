"""The line node: it measures one line, is master of the bus below, and is a child on the bus above."""

from ..compat import Bytes
from ..config import Config
from ..safety.ledger import Ledger
from ..slots import Slots
from ..ticks import NEVER, Timer, elapsed
from ..uplink import Uplink
from .bus import Bus
from .rules.dual import Pricing
from .sharing import Sharing


class LineNode:
    """Call `step` after every input, and again within the time that it returns.

    Then send what `up` and `down` have pending. `seed` should differ from boot to boot, so that no frame
    from before a boot can pass for a current one.
    """

    def __init__(self, config: Config, now: int, seed: int = 0) -> None:
        self._config = config
        self._slots = Slots(config.phases)
        self._uplink = Uplink(config, self._slots, now, seed)
        ledger = Ledger(config, self._slots)
        self._fresh = Timer()  # runs while the last reading counts
        self._bus = Bus(config, ledger, self._uplink.lease, self._fresh, seed)
        self._next_review = Timer()
        self._next_review.start(now, 0)
        self._control: Pricing | Sharing
        if config.rule == "dual":
            self._control = Pricing(config, self._uplink, self._bus, self._fresh, now)
        else:
            self._control = Sharing(config, self._slots, ledger, self._uplink, self._bus, self._fresh)
        self.up = self._uplink.port
        self.down = self._bus.port

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        """Take the line's RMS currents, negative for export. If this returns False, no step is needed."""
        if not self._config.rating_ma:
            return False
        stirred = self._control.measure(a_ma, b_ma, c_ma, now) or not self._fresh.armed
        self._fresh.start(now, self._config.stale_ms)
        if stirred:
            self._bus.stirred = True
        return stirred

    def receive_up(self, data: Bytes, count: int, now: int) -> None:
        uplink = self._uplink
        bus = self._bus
        at = 0
        while at < count and self._config.address:
            at = self.up.feed(data, at, count)
            if self.up.length and uplink.take(now):
                if uplink.changed or uplink.called:
                    self._review(now)
                # Cars that follow at once will have done so when the polls that are out come back.
                uplink.report(now, bus.pressing and not self._config.follow_ms)

    def receive_down(self, data: Bytes, count: int, now: int) -> None:
        self._bus.receive(data, count, now)

    def step(self, now: int) -> int:
        uplink = self._uplink
        bus = self._bus
        if uplink.quiet.armed:
            if not uplink.quiet.fired(now):
                return uplink.quiet.left(now)
            bus.start(now)
        lease_ms = uplink.lease.left(now)
        if lease_ms <= 0:
            uplink.lapse()
            lease_ms = NEVER
        if bus.busy.armed:
            bus.expire(now)
        wait_ms = self._next_review.left(now)
        if wait_ms <= 0 or bus.stirred or uplink.changed or uplink.called:
            wait_ms = self._review(now)
        if lease_ms < wait_ms:
            wait_ms = lease_ms
        bus_ms = bus.send(now)
        return bus_ms if bus_ms < wait_ms else wait_ms

    def _review(self, now: int) -> int:
        self._bus.stirred = False
        wait_ms = self._control.review(now)
        self._next_review.start(now, wait_ms)
        return wait_ms

    def idle_ms(self, now: int) -> int:
        """Return for how long, given no new input, this node would only renew leases."""
        if self._uplink.quiet.armed:
            return self._uplink.quiet.left(now)
        if not self._bus.idle() or (self._config.address and not self._uplink.idle()):
            return 0
        return self._control.idle_ms(now)

    def skip(self, skipped_ms: int) -> None:
        """Behave as if whole periods of an idle time had been run. Only an emulator calls this."""
        self._uplink.skip(skipped_ms)
        self._bus.skip(skipped_ms)
        self._fresh.postpone(skipped_ms)

    def skip_uplink(self, skipped_ms: int) -> None:
        """Skip on the bus above alone."""
        self._uplink.skip(skipped_ms)

    def skip_bus(self, skipped_ms: int, then: int, now: int) -> None:
        """Skip on the bus below alone, up to `then`. From there, `step_bus` catches up with `now`."""
        self._bus.skip(skipped_ms)
        behind_ms = elapsed(now, then)
        self._uplink.lease.backdate(behind_ms)
        if self._fresh.armed:
            self._fresh.start(then, behind_ms + self._config.stale_ms)

    def step_bus(self, now: int) -> int:
        """Step an idle bus, and nothing else."""
        self._bus.expire(now)
        return self._bus.send(now)

    def strangers(self) -> int:
        """Return a mask of neighbours of another version or plan: bit 0 for the parent, then each address."""
        return self._bus.strangers() | (1 if self._uplink.refused else 0)
