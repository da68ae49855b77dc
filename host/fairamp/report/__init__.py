"""Results as one HTML page that opens offline."""

from fairamp.report.run_report import write_report
from fairamp.report.words import verdict

__all__ = ["verdict", "write_report"]
