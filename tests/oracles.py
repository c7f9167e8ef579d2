"""Slow and obvious versions of what the kernels do: dense matrices, and sums over every sequence."""

import itertools

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter, tf2ss
from scipy.special import logsumexp, softmax

from tests.signals import SHAPES, amplitudes, modulate, points_of


def real_model(samples, channel, noise_var, modulation):
    """y = H x + w with real numbers throughout and noise of variance 1."""
    count = len(samples)
    matrix = toeplitz(lfilter(channel.taps, channel.denominator, np.eye(1, count)[0]), np.zeros(count))
    if SHAPES[modulation][0] == 2:
        matrix = np.kron(matrix, [1, 1j])
    if np.iscomplexobj(samples):
        matrix, samples = np.vstack([matrix.real, matrix.imag]), np.concatenate([samples.real, samples.imag])
        noise_var /= 2
    return matrix / np.sqrt(noise_var), samples / np.sqrt(noise_var)


def dense_ep(samples, channel, noise_var, modulation, alphas, prior=None, sequential=True):
    """The paper's rule, with a full inverse after every update (Schedule B) or after every sweep (Schedule A)."""
    matrix, observed = real_model(samples, channel, noise_var, modulation)
    levels, width, count = amplitudes(modulation), SHAPES[modulation][1], matrix.shape[1]
    labels = np.array(list(itertools.product([0, 1], repeat=width)))
    prior = np.zeros((count, width)) if prior is None else np.reshape(prior, (count, width))
    log_priors = -prior @ labels.T
    floor = 1e-4 * (levels[0] ** 2 if width == 1 else 1)

    def gaussian(log_weights):
        weights = softmax(log_weights)
        mean = weights @ levels
        return np.array([1, mean]) / max(weights @ (levels - mean) ** 2, floor)

    standard = np.array([gaussian(row) for row in log_priors])
    messages, llr = standard.copy(), np.zeros((count, width))
    for sweep, alpha in enumerate(alphas):
        for step, k in enumerate(range(count)[:: -1 if sweep % 2 else 1]):
            if sequential or step == 0:
                covariance = np.linalg.inv(matrix.T @ matrix + np.diag(messages[:, 0]))
                mean = covariance @ (matrix.T @ observed + messages[:, 1])
            outgoing = np.array([1, mean[k]]) / covariance[k, k] - messages[k]
            scores = outgoing[1] * levels - outgoing[0] * levels**2 / 2 + log_priors[k]
            llr[k] = [logsumexp(scores[bit == 0]) - logsumexp(scores[bit == 1]) for bit in labels.T] - prior[k]
            messages[k] = alpha * (gaussian(scores) - outgoing) + (1 - alpha) * standard[k]
            if messages[k, 0] < 1e-3:
                posterior_mean = (messages[k, 1] + outgoing[1]) / (messages[k, 0] + outgoing[0])
                messages[k] = 1e-3, posterior_mean * (1e-3 + outgoing[0]) - outgoing[1]
    return llr.ravel()


def dense_circular_ep(samples, channel, noise_var, modulation, alphas, prior=None, turns=1):
    """The same rule on complex variables, with a real precision and a complex weighted mean in each message."""
    count, points = len(samples), points_of(modulation)
    matrix = toeplitz(lfilter(channel.taps, channel.denominator, np.eye(1, count)[0]), np.zeros(count)) * turns
    gram, matched = matrix.conj().T @ matrix / noise_var, matrix.conj().T @ samples / noise_var
    labels = np.array(list(itertools.product([0, 1], repeat=len(points).bit_length() - 1)))
    prior = np.zeros((count, labels.shape[1])) if prior is None else np.reshape(prior, (count, -1))
    log_priors = -prior @ labels.T

    def gaussian(log_weights):
        weights = softmax(log_weights)
        mean = weights @ points
        return np.array([1, mean], complex) / max(weights @ np.abs(points - mean) ** 2, 2e-4)

    standard = np.array([gaussian(row) for row in log_priors])
    messages, llr = standard.copy(), np.zeros(prior.shape)
    for sweep, alpha in enumerate(alphas):
        for k in range(count)[:: -1 if sweep % 2 else 1]:
            covariance = np.linalg.inv(gram + np.diag(messages[:, 0]))
            outgoing = np.array([1, covariance[k] @ (matched + messages[:, 1])]) / covariance[k, k].real - messages[k]
            scores = (2 * outgoing[1] * points.conj() - outgoing[0] * np.abs(points) ** 2).real + log_priors[k]
            llr[k] = [logsumexp(scores[bit == 0]) - logsumexp(scores[bit == 1]) for bit in labels.T] - prior[k]
            messages[k] = alpha * (gaussian(scores) - outgoing) + (1 - alpha) * standard[k]
            if messages[k, 0].real < 5e-4:
                posterior_mean = (messages[k, 1] + outgoing[1]) / (messages[k, 0] + outgoing[0])
                messages[k] = 5e-4, posterior_mean * (5e-4 + outgoing[0]) - outgoing[1]
    return llr.ravel()


def kalman_smoother(samples, channel, noise_var):
    """BPSK LLRs from a covariance-form Kalman filter and the Bryson-Frazier smoother on a state-space model."""
    size = max(len(channel.taps), len(channel.denominator), 2)
    a, b, c, d = tf2ss(*(np.pad(part, (0, size - len(part))) for part in (channel.taps, channel.denominator)))
    # The state is the filter's, and then the newest symbol.
    move, drive, look = np.block([[a, b], [np.zeros((1, size))]]), np.eye(size)[-1], np.append(c, d)
    mean, covariance, steps = np.zeros(size), np.zeros((size, size)), []
    for sample in samples:
        mean, covariance = move @ mean, move @ covariance @ move.T + np.outer(drive, drive)
        variance, innovation = look @ covariance @ look + noise_var, sample - look @ mean
        gain = covariance @ look / variance
        steps.append((mean, covariance, gain, variance, innovation))
        mean, covariance = mean + gain * innovation, covariance - np.outer(gain, gain) * variance
    adjoint, information, llr = np.zeros(size), np.zeros((size, size)), []
    for mean, covariance, gain, variance, innovation in reversed(steps):
        back = (np.eye(size) - np.outer(gain, look)).T @ move.T
        adjoint = look * innovation / variance + back @ adjoint
        information = np.outer(look, look) / variance + back @ information @ back.T
        llr.append(2 * (mean + covariance @ adjoint)[-1] / (covariance - covariance @ information @ covariance)[-1, -1])
    return np.array(llr[::-1])


def _marginals(bits, scores, combine):
    return np.array([combine(scores[column == 0]) - combine(scores[column == 1]) for column in bits.T])


def enumerate_symbols(samples, channel, noise_var, modulation, prior, combine=logsumexp, turns=1):
    """Extrinsic LLRs from every sequence of bits."""
    bits = np.array(list(itertools.product([0, 1], repeat=len(prior))))
    clean = lfilter(channel.taps, channel.denominator, modulate(bits, modulation).reshape(len(bits), -1) * turns)
    distance = np.sum(np.abs(samples - clean) ** 2, axis=1) / (noise_var * (1 if np.iscomplexobj(samples) else 2))
    return _marginals(bits, -distance - bits @ prior, combine) - prior


def shift_register(polynomials, bits):
    length = max(abs(polynomial).bit_length() for polynomial in polynomials)
    register, coded = 0, []
    for bit in [*bits, *[0] * (length - 1)]:
        register = register >> 1 | int(bit) << length - 1
        coded += [(register & abs(polynomial)).bit_count() % 2 ^ (polynomial < 0) for polynomial in polynomials]
    return coded


def enumerate_codewords(polynomials, count, llr):
    """Posterior LLRs of the information bits and of the coded bits."""
    bits = np.array(list(itertools.product([0, 1], repeat=count)))
    words = np.array([shift_register(polynomials, row) for row in bits])
    return _marginals(bits, -words @ llr, logsumexp), _marginals(words, -words @ llr, logsumexp)
