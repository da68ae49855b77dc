"""The error of a rig, a board or a port."""


class RigError(RuntimeError):
    """A rig failed, or was described wrongly. The message names the node or port, and the cause."""
