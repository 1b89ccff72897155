import numpy as np
import pytest

from lls_ingest import CHECKSUM_RULES
from lls_ingest.formats.checksum import RULES, count_fits, fit_masks, fit_table, names_in, rule_named
from lls_ingest.formats.crc import CRC_NAMES, crc
from lls_ingest.formats.layout import STATUS, STROKE
from tests.support.checksums import CRCS, check_byte


def test_each_crc_gives_the_catalogues_check_value():
    digits = np.frombuffer(b"123456789", np.uint8).reshape(1, -1)
    assert {name: crc(name, digits)[0] for name in CRC_NAMES} == {name: model[-1] for name, model in CRCS.items()}


@pytest.mark.parametrize("layout", [STATUS, STROKE], ids=["status", "stroke"])
def test_each_rule_agrees_with_its_plain_definition_alone_and_among_all(layout):
    rows = np.random.default_rng(1).integers(256, size=(len(RULES), layout.size), dtype=np.uint8)
    for row, rule in zip(rows, RULES, strict=True):
        row[-2] = check_byte(row[:-2].tobytes(), rule.name)
    table = fit_table(rows)
    assert table.diagonal().all()
    assert (table == np.transpose([rule.fits(rows) for rule in RULES])).all()
    assert names_in(fit_masks(rows)[7]) == list(count_fits(rows[7:8]))


def test_the_first_nine_rules_keep_their_names_and_places():
    nine = [f"{name}:{offset}" for name in ("sum8", "xor8", "neg8") for offset in (0, 2, 3)]
    assert (list(CHECKSUM_RULES[:9]), CHECKSUM_RULES[-1], len(RULES)) == (nine, "none", 40 + 100 + 256)


def test_names_are_read_in_either_case_and_a_wrong_one_gets_the_forms():
    assert rule_named("constant:ff").name == "constant:FF"
    with pytest.raises(ValueError, match=r"crc8-NAME:0.*smbus"):
        rule_named("crc8:0")
