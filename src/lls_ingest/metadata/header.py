"""The header of a station list: which column holds which element, and in what unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from lls_ingest.formats.metadata import ELEMENTS
from lls_ingest.metadata.document import plain_name
from lls_ingest.metadata.units import Angle, Height, Unit

REQUIRED = ("station_id", "name", "longitude", "latitude")
POSITION = ("longitude", "latitude")
MOST_HEADER_ROWS = 3
MOST_ROWS_BEFORE_HEADER = 30
MOST_COLUMNS = 256
_LONGEST_HEADING = 100

# After the standard's own names, and the surest first: of two columns for one element, the surer is taken.
_OTHER_NAMES = {
    "station_id": "站号 台站号 Station_Id_C Station_Id_d 台站区站号 站点编号 台站编号 站点号 站点代码 台站代码 "
    "站点编码 台站编码 测站编号 测站编码 站点ID 站码 V01301 V01300 V01000 IIiii StationCode StationNo StationNum "
    "StationNumber StaID StnID StID SiteID WMOID WMO Station Sta Stn 站点 台站 编号 代码 编码 Code ID",
    "name": "站名 台站名 站点名称 站点名 测站名称 测站名 探测站名称 观测站名称 气象站名称 站台名称 中文站名 中文名 "
    "StaName StnName SiteName CName 名称 Name Station 站点 台站",
    "longitude": "经度 站点经度 测站经度 东经 經度 Lon Long Lng V06001 X",
    "latitude": "纬度 站点纬度 测站纬度 北纬 緯度 Lat V05001 Y",
    "elevation_m": "观测场海拔 观测场高度 海拔高度 海拔 台站海拔高度 测站海拔高度 站点海拔高度 台站海拔 测站海拔 "
    "站点海拔 测站高度 台站高度 Alti Altitude Alt Elev V07001 高程 高度 Height",
    "lightning_type": "闪电观测类型 可观测的闪电类型",
    "installed_on": "安装日期",
    "model": "设备型号 仪器型号 规格型号 型号",
    "manufacturer": "生产厂家 设备厂家 厂家",
    "verified_on": "检定时间",
    "communication": "通讯方式",
}
_NAMES = {
    field: [plain_name(name) for name in (element.tag, element.chinese, *_OTHER_NAMES.get(field, "").split())]
    for field, element in ELEMENTS.items()
}
_ANGLES: dict[Unit, str] = {
    Angle.SECONDS: "度分秒|°['′][\"”′']+|dms|d+\\.?mmss",
    Angle.MINUTES: "度\\.?分|°['′]|dm|d+\\.?mm|deg(?:ree)?s?\\.?min(?:ute)?s?",
    Angle.HUNDREDTHS: "0\\.01(?:度|°|deg(?:ree)?s?)|百分之一度",
    Angle.DEGREES: "(?:十进制|小数)度?|度|°[en]?|dd|(?:decimal)?deg(?:ree)?s?(?:east|north|[en])?|decimal",
}
_HEIGHTS: dict[Unit, str] = {
    Height.DECIMETRES: "0\\.1[m米]|dm|分米",
    Height.KILOMETRES: "km|千米|公里",
    Height.FEET: "ft|feet|英尺",
    Height.METRES: "1?[m米]|met(?:er|re)s?|ma\\.?s\\.?l\\.?",
}
_PARTS = {"分": "′", "′": "′", "'": "′", "min": "′", "秒": "″", "′′": "″", '"': "″", "sec": "″"}
_ANY_UNIT = re.compile("|".join([*_ANGLES.values(), *_HEIGHTS.values(), *_PARTS]))


class Column(NamedTuple):
    number: int
    heading: str
    rank: int
    """Lower is surer."""
    note: str
    """What stands after the name, or under it."""
    unit: Unit | None
    parts: tuple[tuple[int, str], ...] = ()
    """The further columns of a position whose minutes and seconds have their own, each with its mark."""


@dataclass
class Header:
    rows: list[list[str]]
    headings: list[str]
    candidates: dict[str, list[Column]]
    """By field, the surest first."""

    @classmethod
    def at(cls, rows: Sequence[list[str]]) -> "Header | None":
        """The header that begins with the first of these rows, if one does."""
        cut = [[cell[:_LONGEST_HEADING].strip() for cell in row[:MOST_COLUMNS]] for row in rows[:MOST_HEADER_ROWS]]
        if not cut or not any(map(_meanings, cut[0])):
            return None
        depth = next((n for n in range(1, len(cut)) if cut[n] == cut[0] or not _continues(cut[n])), len(cut))
        header = cls(cut[:depth], [], {})
        for number, cells in enumerate(zip_longest(*header.rows, fillvalue="")):
            header._add(number, [cell for cell in dict.fromkeys(cells) if cell])
        header._rank()
        return header if len(header.candidates) >= 2 else None

    @property
    def columns(self) -> dict[str, Column]:
        return {field: columns[0] for field, columns in self.candidates.items()}

    @property
    def missing(self) -> list[str]:
        return [field for field in REQUIRED if field not in self.candidates]

    @property
    def used(self) -> set[int]:
        return {number for each in self.columns.values() for number in (each.number, *dict(each.parts))}

    def _add(self, number: int, cells: list[str]) -> None:
        self.headings.append(heading := " ".join(" ".join(cells).split()))
        meanings = next(filter(None, map(_meanings, ["".join(cells), *reversed(cells)])), [])
        note = meanings[0][2] if meanings else _squeezed(heading)
        if note in _PARTS:
            self._add_part(number, _PARTS[note], [field for field, _, _ in meanings])
            return
        for field, rank, note in meanings:
            units = _ANGLES if field in POSITION else _HEIGHTS if field == "elevation_m" else {}
            unit = next((unit for unit, pattern in units.items() if re.fullmatch(pattern, note)), None)
            self.candidates.setdefault(field, []).append(Column(number, heading, rank, note if units else "", unit))

    def _add_part(self, number: int, mark: str, named: list[str]) -> None:
        """Under a merged cell, only the column of degrees has the name."""
        for field in set(named or POSITION) & set(POSITION) & self.candidates.keys():
            last = self.candidates[field][-1]
            if named or last.number + len(last.parts) == number - 1:
                self.candidates[field][-1] = last._replace(parts=(*last.parts, (number, mark)))

    def _rank(self) -> None:
        for columns in self.candidates.values():
            columns.sort(key=lambda column: (column.rank, column.unit is not Angle.DEGREES, column.unit is None))
        # 站点 and Station head ids in one list and names in another: they are whichever has no surer column.
        ids, names = self.candidates.get("station_id"), self.candidates.get("name")
        if ids and names and ids[0].number == names[0].number:
            loser = "name" if len(names) > 1 or len(ids) == 1 else "station_id"
            del self.candidates[loser][0]
            if not self.candidates[loser]:
                del self.candidates[loser]


def _continues(row: list[str]) -> bool:
    """Whether the row is more of a header: names under a merged cell, or units."""
    words = [cell for cell in row if not _ANY_UNIT.fullmatch(_squeezed(cell))]
    return not any(re.search(r"\d", cell) and not _meanings(cell) for cell in words) and (
        len(words) < len(row) or any(map(_meanings, words))
    )


def _squeezed(note: str) -> str:
    return re.sub(r"单位|units?|[\s()\[\]【】/_:,、-]", "", unicodedata.normalize("NFKC", note).casefold())


def _meanings(heading: str) -> list[tuple[str, int, str]]:
    """The fields that a heading can name, each with its rank and what follows the name."""
    text = unicodedata.normalize("NFKC", heading).replace("拔海", "海拔").replace("坐标", "")
    cuts = [match.start() for match in re.finditer(r"[(\[【]", text)][:1] or [len(text)]
    cuts += [at for at in range(1, len(text)) if _ANY_UNIT.fullmatch(_squeezed(text[at:]))]
    cuts += [match.start() for match in re.finditer(r"\n|(?<=[一-鿿]) ?/?[A-Za-z]", text)][:1]  # In two languages.
    # A unit may be all that a name lacks to be itself: Station_Id_d, 经度, and 经度° whose mark is no letter.
    for cut in sorted(cuts, key=lambda cut: (-len(plain_name(text[:cut])), cut)):
        name = plain_name(text[:cut])
        if fields := [field for field, names in _NAMES.items() if name in names]:
            note = re.sub(r"^[^(]*\((.*)\)$", r"\1", text[cut:], flags=re.DOTALL)
            note = "" if any(plain_name(note) in _NAMES[field] for field in fields) else _squeezed(note)
            return [(field, _NAMES[field].index(name), note) for field in fields]
    return []
