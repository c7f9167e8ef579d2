"""Runs one GNU Radio block on arrays and times it. Needs the Python that has `gnuradio`; see `peer.py`.

Usage: gnuradio_blocks.py BLOCK IN.npz OUT.npz
"""

import itertools
import sys
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, fec, gr, trellis
from gnuradio.filter import firdes

BLOCK_SYMBOLS = 10000
QAM16_MODULUS = 1.32  # the mean fourth power over the mean square


def run(sources: list[Any], block: Any, sink: Any) -> tuple[np.ndarray, float]:
    graph = gr.top_block()
    for port, source in enumerate(sources):
        graph.connect(source, (block, port))
    graph.connect(block, sink)
    started = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - started
    return np.array(sink.data()), seconds


def channel_trellis(taps: np.ndarray) -> tuple[Any, np.ndarray]:
    """The output's index has the newest symbol in its top bit. Input 0 is sent as +1."""
    return trellis.fsm(2, len(taps)), np.array(list(itertools.product([1.0, -1.0], repeat=len(taps)))) @ taps


def viterbi(samples: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, float]:
    machine, table = channel_trellis(taps)
    block = trellis.viterbi_combined_fb(machine, BLOCK_SYMBOLS, -1, -1, 1, table.tolist(), digital.TRELLIS_EUCLIDEAN)
    return run([blocks.vector_source_f(samples)], block, blocks.vector_sink_b(1, len(samples)))


def cma_chain(samples: np.ndarray, gains: np.ndarray, modulation: Any = "qpsk") -> tuple[np.ndarray, float]:
    """At two samples a symbol: Symbol Sync behind the matched filter, a CMA equalizer, and a carrier loop.

    That is a Costas loop for `qpsk`, and for `qam16` the Constellation Receiver, which follows its own decisions.
    `gains` are the clock loop's bandwidth, the equalizer's step and the carrier loop's bandwidth.
    """
    clock, step, carrier = gains.tolist()
    is_qpsk = modulation == "qpsk"
    points = (digital.psk_constellation(4) if is_qpsk else digital.constellation_16qam()).base()
    pulse = firdes.root_raised_cosine(32, 64, 1, 0.35, 32 * 23)
    stages = [
        blocks.vector_source_c((samples / np.sqrt(np.mean(np.abs(samples) ** 2))).tolist()),
        digital.symbol_sync_cc(digital.TED_GARDNER, 2, clock, 1, 1, 0.02, 2, points, digital.IR_PFB_MF, 32, pulse),
        digital.linear_equalizer(21, 2, digital.adaptive_algorithm_cma(points, step, 1).base(), True, [], ""),
    ]
    if is_qpsk:
        stages += [digital.costas_loop_cc(carrier, 4), blocks.vector_sink_c(1, len(samples))]
    else:
        stages += [
            blocks.multiply_const_cc(QAM16_MODULUS**0.5),  # the equalizer takes only a whole number as its modulus
            digital.constellation_receiver_cb(points, carrier, -0.25, 0.25),
            blocks.vector_sink_b(1, len(samples)),
        ]
    graph = gr.top_block()
    graph.connect(*stages)
    started = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - started
    if is_qpsk:
        return np.array(stages[-1].data(), np.complex64).view(np.float32) < 0, seconds
    axes = np.array(points.points(), np.complex64).view(np.float32)
    labels = np.stack([axes < 0, np.abs(axes) < 2 / 10**0.5], axis=1).reshape(16, 4)
    return labels[np.array(stages[-1].data())].ravel(), seconds


def siso(samples: np.ndarray, taps: np.ndarray, noise_var: np.ndarray) -> tuple[np.ndarray, float]:
    machine, table = channel_trellis(taps)
    scale = float(2 * noise_var) ** -0.5
    block = trellis.siso_combined_f(
        *(machine, BLOCK_SYMBOLS, -1, -1, True, False, trellis.TRELLIS_SUM_PRODUCT),
        *(1, (table * scale).tolist(), digital.TRELLIS_EUCLIDEAN),
    )
    sources = [blocks.vector_source_f(np.zeros(2 * len(samples))), blocks.vector_source_f(samples * scale)]
    costs, seconds = run(sources, block, blocks.vector_sink_f(1, 2 * len(samples)))
    return costs[1::2] < costs[::2], seconds


def adaptive(samples: np.ndarray, training: np.ndarray, forward: np.ndarray, feedback: np.ndarray) -> Any:
    """LMS, trained on the first symbols: linear and then frozen, or with feedback and then decision-directed."""
    start = gr.tag_utils.python_to_tag((int(forward) * 2 // 3, pmt.intern("train"), pmt.PMT_T, pmt.PMT_F))
    rule = digital.adaptive_algorithm_lms(digital.constellation_bpsk().base(), 0.001 if feedback else 0.002).base()
    symbols = training.astype(complex).tolist()
    if feedback:
        block = digital.decision_feedback_equalizer(int(forward), int(feedback), 1, rule, True, symbols, "train")
    else:
        block = digital.linear_equalizer(int(forward), 1, rule, False, symbols, "train")
    source = blocks.vector_source_c(samples.astype(complex), False, 1, [start])
    estimates, seconds = run([source], block, blocks.vector_sink_c(1, len(samples)))
    return estimates.real[start.offset :] < 0, seconds


def siso_decoder(llr: np.ndarray, polynomials: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, float]:
    """Min-sum over terminated blocks of `steps` inputs each."""
    machine = trellis.fsm(1, 2, polynomials.tolist())
    costs = llr.reshape(-1, 2) @ np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    block = trellis.siso_f(machine, int(steps), 0, 0, True, False, trellis.TRELLIS_MIN_SUM)
    sources = [blocks.vector_source_f(np.zeros(len(llr))), blocks.vector_source_f(costs.ravel())]
    result, seconds = run(sources, block, blocks.vector_sink_f(1, len(llr)))
    return result[1::2] < result[::2], seconds


def viterbi_decoder(llr: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, float]:
    """gr-fec's decoder for (171, 133), on terminated blocks of `bits` information bits."""
    decoder = fec.cc_decoder.make(int(bits), 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED, False)
    soft = np.clip(np.round(128 - 6 * llr), 0, 255).astype(np.uint8)
    return run([blocks.vector_source_b(soft.tolist())], fec.decoder(decoder, 1, 1), blocks.vector_sink_b())


if __name__ == "__main__":
    name, source_path, result_path = sys.argv[1:]
    decisions, elapsed = globals()[name](**np.load(source_path))
    np.savez(result_path, bits=decisions.astype(np.uint8), seconds=elapsed)
