"""Coverage-guided fuzzing of the envelopes. From the project's root:

    .venv/bin/pip install atheris
    .venv/bin/python -m scripts.fuzz_envelopes -max_total_time=120

An input that it finds belongs in tests/envelopes/test_damage.py.
"""

import sys

import atheris

with atheris.instrument_imports(include=["lls_ingest.envelopes"]):
    from tests.support.modems import SAMPLES, assert_sound


def check(fuzz: bytes) -> None:
    """A fuzzer would not guess a greeting and a frame at once, so it edits good streams."""
    source = atheris.FuzzedDataProvider(fuzz)
    name, raw = source.PickValueInList(SAMPLES)
    choice, size = source.PickValueInList(["auto", name]), source.ConsumeIntInRange(1, 100)
    for _ in range(source.ConsumeIntInRange(0, 6)):
        at, dropped = source.ConsumeIntInRange(0, len(raw)), source.ConsumeIntInRange(0, 40)
        raw = raw[:at] + source.ConsumeBytes(source.ConsumeIntInRange(0, 12)) + raw[at + dropped :]
    assert_sound(raw, choice, size)


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
