"""A car that leaves part of its offer unused wants only a margin above its draw, if another can use the rest.

The margin lets it show that it wants more. Some cars always draw less than they are offered, so a trim that
lowers the draw is undone, and the margin grows to what that car leaves. Such a car may come to want more
and be unable to show it, so no trim lasts for good.
"""

from ..compat import const
from ..terms import MAX_CHARGER_CA

_MARGIN_CA = const(100)
_LASTS_MIN = const(15)
STIR_CA = const(30)  # A draw that moves by less is steady.


class Trim:
    def __init__(self) -> None:
        self.limit_ca = MAX_CHARGER_CA
        self._margin_ca = _MARGIN_CA
        self._drew_ca = 0  # before a trim that is still to be checked
        self._age_min = 0

    def reset(self) -> None:
        self.lift()
        self._margin_ca = _MARGIN_CA

    def lift(self) -> None:
        self.limit_ca = MAX_CHARGER_CA
        self._drew_ca = self._age_min = 0

    def pass_minute(self) -> None:
        self._age_min += 1
        if self._age_min >= _LASTS_MIN:
            self.lift()

    def take(self, draw_ca: int) -> None:
        """A car that takes up its margin gets all that it wants."""
        if draw_ca + self._margin_ca - _MARGIN_CA + STIR_CA >= self.limit_ca:
            self.lift()

    def judge(self, offer_ca: int, draw_ca: int, least_ca: int, tight: bool) -> None:
        """Take an offer and a draw that have both had time to settle."""
        if offer_ca + STIR_CA >= self.limit_ca:  # A lower offer is not the trim's doing.
            if draw_ca < self._drew_ca - STIR_CA:
                self._margin_ca = offer_ca - draw_ca + _MARGIN_CA
                self.lift()
                return
            self._drew_ca = 0
        limit_ca = max(draw_ca + self._margin_ca, least_ca)
        if tight and limit_ca + STIR_CA < min(offer_ca, self.limit_ca):
            self.limit_ca = limit_ca - limit_ca % 10
            self._drew_ca = draw_ca
            self._age_min = 0
