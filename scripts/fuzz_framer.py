"""Coverage-guided fuzzing of the framer against the plain model in the tests. From the project's root:

    .venv/bin/pip install atheris
    .venv/bin/python -m scripts.fuzz_framer -max_total_time=120

An input that it finds belongs in tests/ingest/test_framer.py.
"""

import sys
import warnings

import atheris

with atheris.instrument_imports(include=["lls_ingest"]):
    from lls_ingest import decode
    from tests.support import wire
    from tests.support.streams import chunked, frame_stream, model_frames, passing_as_one

# A fuzzer would not guess a checksum, a date and a terminator at once, so it edits good frames.
FRAMES = [wire.stroke(), wire.status(), wire.stroke(order=">"), wire.status(wire.NOON.replace(year=2056))]
# Nor would it guess a cut frame that passes as one with the start of the next.
for inner, inside in ((wire.stroke(13), 4), (wire.status(wire.NOON.replace(day=13)), 7)):
    cut = passing_as_one(FRAMES[0], 88 - inside, inner)
    FRAMES += [cut + inner, cut + inner[:inside]]


def check(fuzz: bytes) -> None:
    source = atheris.FuzzedDataProvider(fuzz)
    rule, data = source.PickValueInList(["sum8:0", "none"]), b""
    for _ in range(source.ConsumeIntInRange(1, 6)):
        frame, at = source.PickValueInList(FRAMES), source.ConsumeIntInRange(0, 2 * 88)
        patch = source.ConsumeBytes(source.ConsumeIntInRange(0, 12))
        data += frame[:at] + patch + (frame[at + len(patch) :] if source.ConsumeBool() else b"")
    cuts = [source.ConsumeIntInRange(0, len(data)) for _ in range(source.ConsumeIntInRange(1, 5))]
    whole = frame_stream([data], rule)
    frames = [raw for what, raw in whole if what == "frame"]
    assert b"".join(raw for _, raw in whole) == data
    assert frame_stream(chunked(data, cuts), rule) == whole
    assert frames == model_frames(data, rule)
    assert all(decode(frame, checksum=rule).time_iso for frame in frames)


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
