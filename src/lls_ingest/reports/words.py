"""What reports say of maintenance, in English and Chinese. Their other words are shared with the page."""

_PAIRS = {
    "arrival_percent_without_maintenance": ("Arrival without maintenance (%)", "扣除维护后到报率（%）"),
    "maintenance_s": ("Maintenance (s)", "维护时长（秒）"),
    "maintenance_method": (
        "The rate without maintenance leaves out every period that a station's maintenance touches.",
        "扣除维护后到报率不计台站维护期间的应到和实到次数。",
    ),
}


def maintenance_words_in(language: str) -> dict[str, str]:
    return {key: pair[language == "zh"] for key, pair in _PAIRS.items()}
