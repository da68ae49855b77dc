"""The nodes and the virtual rig, compiled by mypyc where that can be done, and plain where it cannot."""

from fairamp_hil.compiled.engine import PLAIN, Engine, choose_engine, is_patched

__all__ = ["PLAIN", "Engine", "choose_engine", "is_patched"]
