from datetime import date

import pytest

from lls_ingest import DailyFileName, FrameKind, MetadataFileName


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "UPAR-LLS-StatusData_C_BABJ_20260701.bin",
            DailyFileName(FrameKind.STATUS, "BABJ", date(2026, 7, 1)),
        ),
        (
            "UPAR-LLS-FlashData_C_BCWH_20281231_B01.bin",
            DailyFileName(FrameKind.STROKE, "BCWH", date(2028, 12, 31), "B01"),
        ),
        ("UPAR-LLS-StationMetadata_I_54511_201710.xml", MetadataFileName("54511", 2017, 10)),
        ("UPAR-LLS-StationMetadata_I_Q1234_202601_X.xml", MetadataFileName("Q1234", 2026, 1, "X")),
    ],
)
def test_names_are_built_and_parsed(text, name):
    assert str(name) == text
    assert type(name).parse(text) == name


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (DailyFileName, "UPAR-LLS-FlashData_C_BABJ_20260230.bin"),
        (DailyFileName, "UPAR-LLS-FlashData_C_BAB_20260701.bin"),
        (DailyFileName, "UPAR-LLS-FlashData_C_BABJ_20260701.bin.gz"),
        (DailyFileName, "UPAR-LLS-FlashData_C_BABJ_20260701_.bin"),
        (MetadataFileName, "UPAR-LLS-StationMetadata_I_54511_201713.xml"),
        (MetadataFileName, "UPAR-LLS-StationMetadata_I_../.._201710.xml"),
    ],
)
def test_other_names_are_refused(kind, text):
    with pytest.raises(ValueError, match=r"not a name like|impossible date|no month"):
        kind.parse(text)


@pytest.mark.parametrize(
    "build",
    [
        lambda: DailyFileName(FrameKind.OTHER, "BABJ", date(2026, 7, 1)),
        lambda: DailyFileName(FrameKind.STATUS, "../x", date(2026, 7, 1)),
        lambda: DailyFileName(FrameKind.STATUS, "BABJ", date(2026, 7, 1), "a/b"),
        lambda: MetadataFileName("../..", 2026, 7),
    ],
)
def test_no_part_can_steer_a_path(build):
    with pytest.raises(ValueError, match=r"only status and stroke|use "):
        build()
