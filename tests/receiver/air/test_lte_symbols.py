"""Against vectors from a separate program, whose PBCH and SIB1 were decoded off the air."""

import json
from pathlib import Path

import numpy as np
import pytest

from receiver.air.identity import Identity
from receiver.air.lte import coding, control, mib, sib1, symbols, turbo
from receiver.air.lte.diversity import precode, soft_bits
from receiver.air.lte.frame import Format, comb_shift
from receiver.air.lte.tables import BANDWIDTHS_RB
from transmitter_sim.waveforms.lte_cell import sib1_message

VECTORS = json.loads((Path(__file__).parent / "lte_vectors.json").read_text())
CARRIERS = {
    "fdd1867_wide": (False, 75, 2),
    "tdd2360_wide": (True, 100, 1),
    "fdd796_wide": (False, 50, 2),
    "testcell_6rb": (False, 6, 1),
}


def bits(text, count=None):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))[:count]


def signs(values):
    return "".join("+" if value > 0 else "-" for value in values)


def test_sequences():
    for row in VECTORS["gold"]:
        assert symbols.gold_bits(row["c_init"], 64).tolist() == bits(row["first_64_bits"]).tolist()
    for row in VECTORS["pss"]:
        expected = [complex(*pair) for pair in [*row["first_4_re_im"], row["d31_re_im"]]]
        assert symbols.pss(symbols.PSS_ROOTS[row["n2"]])[[0, 1, 2, 3, 31]] == pytest.approx(expected, abs=1e-5)
    for row in VECTORS["sss"]:
        assert list(map(signs, symbols.sss_table(row["pci"] % 3)[row["pci"] // 3])) == [
            row["subframe_0"],
            row["subframe_5"],
        ]
    for row in VECTORS["crs"]:
        symbol, blocks = np.array([7 * row["slot"] + row["symbol"]]), row["bandwidth_rb"]
        values = symbols.crs(np.array([row["pci"]]), False, symbol, range(-blocks, 8 - blocks))[0, 0]
        assert (signs(values.real), signs(values.imag)) == (row["sign_re"], row["sign_im"])
        assert comb_shift(row["pci"], Format().crs_combs(row["port"], symbol)) == row["first_8_k"][0]


@pytest.mark.parametrize("row", VECTORS["pbch"], ids=lambda row: row["recording"])
def test_the_pbch_both_ways(row):
    read = mib.parse_mib(bits(row["mib"] + row["masked_crc"]), row["ports"], row["sfn"] % 4)
    sent = bits(row["scrambled_480_of_this_frame"])
    assert (read.sfn, mib.pbch_bits(read, row["pci"], 480).tolist()) == (row["sfn"], sent.tolist())
    soft = 1 - 2.0 * sent + np.random.default_rng(1).normal(0, 1, 480)
    assert mib.decode_mib(dict.fromkeys((1, 2, 4), soft[None]), row["pci"]) == read


def test_noise_gives_no_mib():
    random = np.random.default_rng(1)
    # 11,000 blind words: a checksum alone would pass one in six such runs.
    tries = ({ports: random.normal(0, 1, (10, 480)) for ports in (1, 2, 4)} for _ in range(280))
    assert not any(mib.decode_mib(soft, 7) for soft in tries)


@pytest.mark.parametrize("row", VECTORS["sib1"], ids=lambda row: row["recording"])
def test_sib1_from_its_grant_to_its_identity(row):
    (tdd, blocks, ports), pci = CARRIERS[row["recording"]], row["pci"]
    form = Format(tdd, False, blocks)
    assert (control.pcfich_elements(form, pci)[::4] // 6 * 6).tolist() == row["pcfich_group_k"]
    size = next(
        at for at, share in enumerate((1 / 6, 1 / 2, 1, 2)) if np.ceil(share * blocks / 8) >= row["phich_groups"]
    )
    elements = control.pdcch_elements(form, pci, mib.Mib(blocks, ports, 0, phich_size=size), row["cfi"], int(not tdd))
    assert np.transpose(np.divmod(elements[:36:4], 12 * blocks)).tolist() == row["first_cce_quadruplets_symbol_k"]
    grant = control.parse_dci(np.array(list(map(int, row["dci_1a"]))), form, row["sfn"])
    assert grant == control.Grant((tuple(range(row["rb_count"])),) * 2, row["block_bits"], row["rv"])
    count, message = 2 * len(sib1.pdsch_elements(form, pci, ports, row["cfi"], grant)), bits(row["message"])
    assert count == row["channel_bits"]
    streams = turbo.turbo_streams(coding.with_crc(message, 24))
    assert streams.tolist() == [bits(text, len(message) + 28).tolist() for text in row["turbo_d0_d1_d2"]]
    sent = sib1.pdsch_bits(message, grant.version, pci, count)
    assert (sent ^ sib1.pdsch_scrambling(pci, count))[:128].tolist() == bits(row["rate_matched_first_128"]).tolist()
    # Eb/N0 of 2.5 dB, where the systematic bits alone would be wrong one time in seven.
    sigma = np.sqrt(count / len(message) / 2 / 10**0.25)
    soft = 1 - 2.0 * sent + np.random.default_rng(1).normal(0, sigma, count)
    decoded = turbo.turbo_decode(sib1.gather_pdsch(soft, grant, pci)[None])
    assert sib1.parse_sib1(decoded) == Identity(row["mcc"], row["mnc"], row["tac"], row["eci"])


def test_no_message_comes_of_noise_or_silence():
    assert turbo.turbo_decode(np.random.default_rng(1).normal(0, 1, (20, 3, 172))) is None
    assert turbo.turbo_decode(np.zeros((1, 3, 172))) is None


def test_any_bits_parse_or_are_refused():
    random, forms = (
        np.random.default_rng(1),
        [Format(tdd, False, blocks) for tdd in (False, True) for blocks in BANDWIDTHS_RB],
    )
    for form in forms * 40:
        for length in control.dci_lengths(form):
            if grant := control.parse_dci(random.integers(0, 2, length), form, 2):
                assert all(0 <= block < form.blocks for slot in grant.blocks for block in slot)
        identity = sib1.parse_sib1(random.integers(0, 2, random.integers(0, 200)))
        assert identity is None or (identity.mcc + identity.mnc).isdecimal()
    identity = Identity("310", "410", 65535, 2**28 - 1)
    assert sib1.parse_sib1(sib1_message(identity)) == identity
    assert sib1.parse_sib1(sib1_message(identity)[:70]) is None


@pytest.mark.parametrize(
    ("blocks", "second"), [*((blocks, False) for blocks in BANDWIDTHS_RB), (50, True), (100, True)]
)
def test_distributed_blocks_follow_the_standards_formula(blocks, second):
    """TS 36.211, 6.2.3.2, in its own closed form."""
    gap = {6: 3, 15: 8, 25: 12, 50: 27, 75: 32, 100: 48}[blocks] if not second else {50: 9, 100: 16}[blocks]
    unit, group = 2 * gap if second else 2 * min(gap, blocks - gap), {6: 1, 15: 2, 25: 2, 50: 3}.get(blocks, 4)
    rows = -(-unit // (4 * group)) * group
    nulls = 4 * rows - unit
    for number, place in enumerate(control.distributed(blocks, second)[0]):
        n, base = number % unit, number // unit * unit
        if nulls and n >= unit - nulls:
            expected = 2 * rows * (n % 2) + n // 2 + base - rows + (0 if n % 2 else nulls // 2)
        else:
            expected = rows * (n % 4) + n // 4 + base - (nulls // 2 if n % 4 >= 2 else 0)
        assert place == (expected if expected < unit // 2 else expected + gap - unit // 2)


@pytest.mark.parametrize("ports", [1, 2, 4])
def test_diversity_is_undone_in_any_flat_channel(ports):
    random = np.random.default_rng(1)
    sent, channels = random.integers(0, 2, 64), np.repeat(random.normal(0, 1, (ports, 2)).view(complex), 32, axis=1)
    received = (precode(symbols.qpsk(sent), ports) * channels).sum(axis=0)
    assert (soft_bits(received, channels, np.ones(32), ports) < 0).tolist() == sent.tolist()
