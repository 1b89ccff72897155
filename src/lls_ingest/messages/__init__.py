"""Text for operators, which can be shown in Chinese.

Each kind here is a `str` that holds the English and remembers how it was made. So logs, JSON, stored files and callers
of the library get English with no care taken, and only `cli.language` translates, for printing. An f-string, `+` or
`str.join` forgets the making: use another `Message`, or `joined`.
"""

from collections.abc import Iterable
from typing import Any, Self


class _Translatable(str):
    def __str__(self) -> Self:
        """So that `str(error)` can still be translated."""
        return self


class Message(_Translatable):
    """`template` is a literal for `str.format`, and the key of its Chinese in `zh/`.

    Values that are messages or exceptions are translated with it. All others stay as they are.
    """

    template: str
    values: dict[str, object]

    def __new__(cls, template: str, /, **values: object) -> Self:
        message = super().__new__(cls, template.format_map(values))
        message.template, message.values = template, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.values


class Foreign(_Translatable):
    """English that was made elsewhere: by the system, a library or a running daemon.

    It is translated if it fits an entry of `foreign.toml`.
    """


class Joined(_Translatable):
    separator: str
    parts: list[str]


def joined(separator: str, parts: Iterable[str]) -> str:
    """`separator.join(parts)`. In Chinese, a comma, semicolon or full stop between them becomes the Chinese one."""
    listed = list(parts)
    text = Joined(separator.join(listed))
    text.separator, text.parts = separator, listed
    return text
