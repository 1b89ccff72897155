"""Keeps text as text in CSV that a spreadsheet will open."""

import re

# What a spreadsheet would run as a formula, or turn into a number or a date that is not the same text.
_NEEDS_GUARD = re.compile(r"[=+\-@\t\r'].*|0\d+|\d{12,}|\d+[.eE][-+]?\d+|\d+([-/:]\d+)+", re.DOTALL)


def guard(text: str) -> str:
    return f"'{text}" if _NEEDS_GUARD.fullmatch(text) else text


def unguard(cell: str) -> str:
    """Undoes `guard`, and the other common way of keeping a cell as text, `="..."`."""
    if match := re.fullmatch(r'="(.*)"', cell):
        return match[1]
    return cell.removeprefix("'")
