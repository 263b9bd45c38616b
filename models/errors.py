"""The errors that the project raises on purpose."""


class MonitorError(Exception):
    """The base of every deliberate error. Its message is complete, and is shown without a traceback."""


class InputError(MonitorError, ValueError):
    """Data or settings that cannot be used. The message names the place, the value and the remedy."""
