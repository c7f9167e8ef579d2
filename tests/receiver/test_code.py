import json

import numpy as np
import pytest

import kalep
from benchmarks import peer
from kalep_receiver.decoding.decoder import Decoder
from tests import oracles
from tests.requirements import require

K7 = kalep.ConvolutionalCode((0o171, 0o133))
CODES = [
    (0o171, 0o133),
    (0o171, -0o133),
    (0o7, 0o5),
    (0o557, 0o663, 0o711),
    (0o13, 0o3, 0o13, 0o15),
    (1, 1),
    (0o6, 0o5),
]


def noisy_llr(coded, ebn0_db, rng):
    variance = 10 ** (-ebn0_db / 10)  # at rate 1/2
    return 2 * (1 - 2.0 * coded + np.sqrt(variance) * rng.standard_normal(coded.shape)) / variance


def test_impulse_response():
    assert "".join(map(str, kalep.ConvolutionalCode((0o133, 0o171)).encode([1]))) == "11011111001011"


def test_encoder_matches_gnu_radio(shared_data):
    vectors = json.loads((shared_data / "gnuradio" / "cc_encoder_vectors.json").read_text())
    bits = np.array(list(vectors.pop("input")), int)
    blocks = bits.reshape(-1, vectors.pop("frame_size"))
    assert len(vectors) == 9
    for name, expected in vectors.items():
        mode, listed = name.split(" ", 1)
        code = kalep.ConvolutionalCode(
            [np.sign(each) * int(f"{abs(each):07b}"[::-1], 2) for each in json.loads(listed)]
        )
        coded = {
            "streaming": [code.encode(bits)[:-12]],
            "CC_TERMINATED": [code.encode(block) for block in blocks],
            "CC_TRUNCATED": [code.encode(block)[:-12] for block in blocks],
            "CC_TAILBITING": [code.encode([*block[-6:], *block])[12:-12] for block in blocks],
        }[mode]
        assert "".join(map(str, np.concatenate(coded))) == expected, name


def test_ccsds_inverts_the_second_output():
    assert np.array_equal(kalep.ConvolutionalCode.named("ccsds").encode([1, 0]), K7.encode([1, 0]) ^ [0, 1] * 8)


@pytest.mark.parametrize("polynomials", CODES)
def test_decoder_is_the_sum_over_all_codewords(polynomials):
    code, rng = kalep.ConvolutionalCode(polynomials), np.random.default_rng(0)
    bits = rng.integers(0, 2, 8)
    assert code.encode(bits).tolist() == oracles.shift_register(polynomials, bits)
    llr = noisy_llr(code.encode(bits), -3, rng)
    information, coded = oracles.enumerate_codewords(polynomials, 8, llr)
    np.testing.assert_allclose(code.decode(llr), information, atol=1e-4)
    single = np.log(Decoder(code, np.float32).odds(llr[None])[1][0])
    np.testing.assert_allclose(single.clip(-25, 25), coded.clip(-25, 25), atol=1e-3)


@pytest.mark.parametrize("polynomials", CODES)
@pytest.mark.parametrize("count", [0, 1, 5000])
def test_certain_llrs_decode(polynomials, count):
    code, bits = kalep.ConvolutionalCode(polynomials), np.random.default_rng(count).integers(0, 2, count)
    llr = code.decode(np.where(code.encode(bits), -np.inf, np.inf))
    assert np.isfinite(llr).all()
    assert np.array_equal(llr < 0, bits)


@pytest.mark.slow
def test_k7_at_3_db_agrees_with_gnu_radio():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (250, 4096))
    llr = noisy_llr(np.array([K7.encode(block) for block in bits]), 3, rng)
    ours = np.array([K7.decode(block) < 0 for block in llr])
    assert 1e-4 < np.mean(ours != bits) < 1e-3
    require(peer.is_installed(), "GNU Radio is not installed")
    theirs, _ = peer.run("siso_decoder", llr=llr.ravel(), polynomials=K7.polynomials, steps=4102)
    theirs = theirs.reshape(-1, 4102)[:, :4096]
    # Bit-wise and sequence-wise decisions differ only in part of the errors.
    assert np.sum(theirs != ours) < 0.5 * np.sum(ours != bits)
    viterbi, _ = peer.run("viterbi_decoder", llr=llr.ravel(), bits=4096)
    assert np.mean(viterbi != bits.ravel()[: len(viterbi)]) == pytest.approx(np.mean(ours != bits), rel=0.5)


@pytest.mark.parametrize("polynomials", [(), (0, 5), (0o1171, 0o133), (7.0, 5), "k7", 7])
def test_bad_polynomials(polynomials):
    with pytest.raises(ValueError, match="polynomials must"):
        kalep.ConvolutionalCode(polynomials)


def test_bad_blocks():
    with pytest.raises(ValueError, match="bits must all be 0 or 1"):
        K7.encode([1, -1])
    for llr in np.zeros(13), np.zeros(10), np.full(20, np.nan):
        with pytest.raises(ValueError, match="llr must"):
            K7.decode(llr)
