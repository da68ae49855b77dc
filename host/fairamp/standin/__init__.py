"""A planned site, flashed onto stand-in boards, on which `watch` and `check` can be tried."""

from fairamp.standin.faults import FAULTS
from fairamp.standin.site import standin_site
from fairamp.standin.traffic import Day, Households, Tour

__all__ = ["FAULTS", "Day", "Households", "Tour", "standin_site"]
