"""The code tables of annex C, and the standard's marks for a missing value."""

from enum import IntEnum

MISSING_NUMBER = 999_999
MISSING_TEXT = b"/"


class FrameKind(IntEnum):
    """帧种类: the byte behind the sync word. The standard gives `OTHER` no layout and no file."""

    STATUS = 0
    STROKE = 1
    OTHER = 2


class StrokeType(IntEnum):
    """回击类型: polarity, and whether the discharge reached the ground."""

    POSITIVE_GROUND = 1
    NEGATIVE_GROUND = 2
    POSITIVE_CLOUD = 3
    NEGATIVE_CLOUD = 4


class WorkStatus(IntEnum):
    """设备工作状态: the result of the sensor's self-test, as the codes 00, 10 and 11."""

    NOT_TESTED = 0
    NORMAL = 10
    ABNORMAL = 11


class LightningType(IntEnum):
    """闪电观测类型: which lightning a sensor can observe."""

    CLOUD = 0
    GROUND = 1
    CLOUD_AND_GROUND = 2


class PowerSupply(IntEnum):
    """供电方式: how a station is powered."""

    OTHER = 0
    DC = 1
    AC = 2
