"""From a profile to its waveform: a standard's, or the one that the user's keys describe."""

import dataclasses

import numpy as np

from kalep.profile import Profile, flag_for
from kalep.profile.profile import given
from kalep_signal.code import BlockCode, RunningCode
from kalep_signal.differential import stepped
from kalep_signal.framing import FrameFormat, phasors_of_eighths
from kalep_signal.interleaving import PUNCTURES, Arrangement, Interleaver
from kalep_signal.keying import KEYINGS, Keying
from kalep_signal.modulation import Modulation, rotations_of
from kalep_signal.waveform import Family, Waveform
from kalep_signal.waveforms import STANDARDS

_CODE_KEYS = ("code_tail", "puncture", "repeat", "interleaver")
_FRAME_KEYS = ("preamble", "frame_data", "probe", "probe_every", "layout", "preamble_once", "scrambler")
_DESCRIBING = ("modulation", "rotation_deg", "code", "block_bits", "interleaver_seed", *_CODE_KEYS, *_FRAME_KEYS)


def described(profile: Profile) -> Waveform:
    """Without its pulse."""
    if profile.waveform:
        waveform = STANDARDS[profile.waveform].waveform(*_modes(profile)[0])
        assert waveform.message
        message = dataclasses.replace(waveform.message, characters=profile.characters)
        waveform = dataclasses.replace(waveform, message=message)
    else:
        _refuse(profile, ("bit_rate", "interleave", "characters"), "needs a --waveform")
        waveform = _keyed(profile, keying) if (keying := keying_of(profile)) else _plain(profile)
    if profile.modulation != "gmsk":
        _refuse(profile, ("bt",), "needs --modulation gmsk")
    is_psk = len(waveform.modulation.symmetries()) == len(waveform.modulation.points)
    if profile.differential and (waveform.frame or waveform.code or not is_psk):
        raise ValueError("--differential is for uncoded bpsk, qpsk or psk8 without frames")
    if profile.channel == "blind" and (waveform.frame or profile.rotation_deg or profile.scrambler):
        raise ValueError("--channel blind is for signals without frames, rotation or scrambler")
    if profile.channel == "blind" and waveform.code and (profile.code_tail or profile.interleaver != "none"):
        raise ValueError(
            "--channel blind finds only a code that runs on in order; give --no-code-tail --interleaver none"
        )
    if waveform.is_continuous and profile.burst_gap:
        raise ValueError("--burst-gap needs frames that stand alone, each with its preamble and its code's tail")
    return waveform


def keying_of(profile: Profile) -> Keying | None:
    return KEYINGS.get(profile.modulation) if isinstance(profile.modulation, str) else None


def _plain(profile: Profile) -> Waveform:
    modulation, frame = Modulation.of(profile.modulation).normalized(), _frame(profile)
    code, rotations = _code(profile, modulation.bits_per_symbol, frame), _rotations(profile, frame)
    waveform = Waveform(modulation, code, frame, rotations=rotations, is_differential=profile.differential)
    if not profile.preamble_once:
        return waveform
    preamble, turns = np.array(profile.preamble), rotations_of(profile.rotation_deg)
    preamble = preamble if turns is None else preamble * np.resize(turns, len(preamble))
    return dataclasses.replace(waveform, preamble=preamble)


def _keyed(profile: Profile, keying: Keying) -> Waveform:
    """Known symbols are written as the data are: as steps if those are steps, and for oqpsk as bits."""
    unfit = ["rotation_deg", "scrambler", "code" if keying.is_differential else "differential"]
    unfit += ["pulse"] * keying.has_constant_envelope
    _refuse(profile, tuple(unfit), f"does not go with --modulation {profile.modulation}")
    modulation, rotations = Modulation.named(keying.points), np.exp(1j * np.radians(keying.rotation_deg))

    def points(known: np.ndarray) -> np.ndarray:
        if keying.is_differential:
            return stepped(known, modulation)
        if not np.isin(known, (-1, 0, 1)).all():
            raise ValueError("known symbols of oqpsk are its bits, for I and Q in turn; write them as + and -, or bits")
        return known.real

    if frame := _frame(profile, keying.rails):
        frame = FrameFormat(points(frame.known), frame.is_known, frame.sync_word)
    code = _code(profile, modulation.bits_per_symbol, frame)
    waveform = Waveform(modulation, code, frame, rotations=rotations, is_differential=keying.is_differential)
    if frame and profile.preamble_once:
        if frame.length % len(rotations):
            raise ValueError(
                f"with --preamble-once, a frame of {profile.modulation} must have a multiple of {len(rotations)} "
                f"symbols with its probes, not {frame.length}"
            )
        preamble = points(np.array(profile.preamble))
        turns = rotations.take(np.arange(-len(preamble), 0), mode="wrap")  # they lead into the first frame's
        return dataclasses.replace(waveform, preamble=preamble * turns)
    if frame and keying.is_differential and not frame.is_known[0]:
        raise ValueError(f"a --layout for {profile.modulation} must start with a known symbol, to step on from")
    return waveform


def family_of(profile: Profile, waveform: Waveform) -> Family:
    """What a receiver of this waveform may meet."""
    family = STANDARDS[profile.waveform].family if profile.waveform else None
    return family(_modes(profile)) if family else Family.of(waveform)


def _refuse(profile: Profile, keys: tuple[str, ...], why: str) -> None:
    for key in keys:
        if key in given(profile) and getattr(profile, key) != getattr(Profile, key):
            raise ValueError(f"{flag_for(key)} {why}")


def _modes(profile: Profile) -> list[tuple[int, str]]:
    """Those of the standard that the profile allows."""
    _refuse(profile, _DESCRIBING, f"cannot be chosen, because --waveform {profile.waveform} sets it")
    modes = list(STANDARDS[str(profile.waveform)].modes)
    for place, key in enumerate(("bit_rate", "interleave")):
        wanted, offered = getattr(profile, key), dict.fromkeys(str(mode[place]) for mode in modes)
        if not (modes := [mode for mode in modes if wanted in (None, mode[place])]):
            raise ValueError(f"{flag_for(key)} must be one of {', '.join(offered)} for this waveform, not {wanted}")
    return modes


def _frame(profile: Profile, rails: int = 1) -> FrameFormat | None:
    if (profile.probe is None) != (profile.probe_every is None):
        raise ValueError("--probe and --probe-every go together")
    if profile.preamble_once and not profile.preamble:
        raise ValueError("--preamble-once needs a --preamble")
    preamble = () if profile.preamble_once else profile.preamble or ()
    if profile.layout:
        _refuse(profile, ("frame_data", "probe"), "does not go with --layout, which describes the whole frame")
        frame = FrameFormat(np.array([*preamble, *profile.layout]))
        if len(frame.sync_word) < 8 and not profile.preamble_once:
            raise ValueError("--layout needs a run of 8 known symbols or more, by which a frame can be found")
        return frame
    if profile.preamble:
        run = profile.probe_every and profile.probe_every * rails
        return FrameFormat.with_probes(preamble, profile.frame_data * rails, profile.probe or (), run)
    if profile.probe or profile.burst_gap or profile.channel == "estimate":
        raise ValueError("probes, bursts and --channel estimate need frames; give a --preamble, such as 256")
    return None


def _rotations(profile: Profile, frame: FrameFormat | None) -> np.ndarray | None:
    rotations = rotations_of(profile.rotation_deg)
    if not profile.scrambler:
        return rotations
    scrambler = phasors_of_eighths(profile.scrambler)
    if frame is None:
        length = np.lcm(len(scrambler), 1 if rotations is None else len(rotations))
    else:
        length, first = frame.length, int(frame.data_places[0])
        scrambler = np.concatenate([np.ones(first), np.resize(scrambler, length - first)])
    return np.resize(scrambler, length) * (1 if rotations is None else np.resize(rotations, length))


def _code(profile: Profile, bits_per_symbol: int, frame: FrameFormat | None) -> BlockCode | RunningCode | None:
    if (encoder := profile.code) is None:
        _refuse(profile, _CODE_KEYS, "needs a --code")
        return None
    if profile.puncture in PUNCTURES and len(encoder.polynomials) != 2:
        raise ValueError(f"--puncture {profile.puncture} is for a code with two polynomials; give a pattern instead")
    interleaver = Interleaver.parse(profile.interleaver, profile.interleaver_seed)
    how = Arrangement(PUNCTURES.get(profile.puncture or "", profile.puncture or "1"), profile.repeat, interleaver)
    has_tail = profile.code_tail and not interleaver.runs_on
    if frame is None:
        return (BlockCode if has_tail else RunningCode).holding(encoder, profile.block_bits, bits_per_symbol, how)
    sent_bits = frame.data_symbols * bits_per_symbol
    if has_tail and not profile.preamble_once:
        return BlockCode.filling(encoder, sent_bits, how)
    return RunningCode.filling(encoder, sent_bits, how, tail=(encoder.constraint_length - 1) * has_tail)
