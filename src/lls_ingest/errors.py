"""Failures that an operator can mend. Each message says what, where and what to do."""


class OperatorError(Exception):
    """The command cannot go on. It prints the message, never a traceback."""

    exit_status = 1


class UsageError(OperatorError):
    """The arguments or the configuration are wrong, so trying again cannot help."""

    exit_status = 2
