"""Everything that the page, `status` and the reports say, in English and Chinese, from one file."""

import json
from functools import cache
from importlib.resources import files
from typing import Literal, get_args

Language = Literal["en", "zh"]


@cache
def words_in(language: Language) -> dict[str, str]:
    pairs = json.loads((files(__package__) / "static" / "words.json").read_bytes())
    return {key: pair[get_args(Language).index(language)] for key, pair in pairs.items()}
