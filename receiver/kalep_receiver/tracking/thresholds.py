"""What tracking weighs its measurements against. Powers are shares of the noise unless they say otherwise.

The *margin* is the power of an error that takes a symbol half way to its neighbour, over the symbols' own.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    negligible: float = 0.005  # a flaw that is not worth another pass over the samples: 0.02 dB
    ignored_echoes: float = 0.02  # what the equalizer may leave out: 0.09 dB
    ignored_margin: float = 1e-3  # of the margin: the same where the noise is so weak that nothing would go wrong
    settled: float = 0.015  # a mean change of the model that is not worth deciding again for
    settled_locally: float = 0.25  # the same over 128 symbols
    predictable: float = 0.2  # the error of the model's prediction up to which symbols are decided
    useless_doubt: float = 0.25  # of a symbol's energy: vaguer decisions would only confirm the model's own errors
    fading_deviations: float = 6.0  # of the taps' change within a block, from which they count as fading
    harmless_change: float = 0.02  # of the margin: what that change must also pass, with no known symbols
    poor_data: float = 0.25  # the flatness of the symbols' spectrum, for a pattern half as long as the channel
    random_data: float = 0.88  # and the least that it has for random data in a short block
    same_channel: float = 1.25  # what a frame's sync word may leave under the last frame's channel, but for chance
    misfit: float = 1.35  # what decisions may leave, over what the model expects, before Page's test rises
    harmless_misfit: float = 0.12  # of the margin: a residual so small shows that the decisions are right
    misfit_alarm: float = 2.5  # of that test; noise reaches it once in about 1e5 subblocks
    rotation_alarm: float = 10.0  # nats in favour of a carrier that has left its prediction
    bad_share: float = 0.03  # of a block's subblocks that may misfit
    lost_noise: float = 2.0  # a rise of the noise after a misfit, at which a blind lock counts as lost
    least_energy: float = 12.0  # of a frame's known symbols; less cannot be told from what a tone leaves
    confirming_snr: float = 3.3  # for each point of the constellation, at which uncoded data prove a weak sync word
    scout_snr: float = 1.2  # the margin over the noise, in the first two taps, below which a scout would slip
    narrow_scout_snr: float = 3.5  # the same in the first tap, from which one survivor is right 99 times in 100
    most_coloured_snr: float = 10**3.3  # above it, the residual is the model's own error as much as noise
    relearn_symbols: int = 65536  # after which a fading channel's paths are learned again; sooner while it is young
    most_failures: int = 24  # steps in a row that misfit, after which the rest of a block is decided at once
    most_rounds: int = 12  # of deciding and fitting


THRESHOLDS = Thresholds()
