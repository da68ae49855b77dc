"""The rules in floating point, over all lines at once. It shares no code with the firmware.

`Problem` is one instant: `optimum` solves it, and the `*_step` functions take one iteration on it.
`simulate_day` runs a rule on a feeder at one step a minute.
"""

from fairamp.reference.control import RULES
from fairamp.reference.day import Day, simulate_day
from fairamp.reference.optimal import optimum
from fairamp.reference.problem import Problem
from fairamp.reference.steps import dual_step, primal_step, printed_step, project

__all__ = [
    "RULES",
    "Day",
    "Problem",
    "dual_step",
    "optimum",
    "primal_step",
    "printed_step",
    "project",
    "simulate_day",
]
