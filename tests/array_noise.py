"""Records of plane waves from any spread of directions, summed with no Bessel function."""

import numpy as np

SAMPLES = 600


def velocity_km_s(frequencies_hz):
    """From 3.5 km/s at 0.1 Hz to 2.9 at 0.3 Hz."""
    return 2.8 + 0.9 / (1 + (frequencies_hz / 0.15) ** 3)


def storms(*tracks):
    """The energy by back azimuth in degrees: 1, and a peak for each (azimuth, width, height)."""

    def energy(azimuths_deg):
        apart = [(azimuths_deg - azimuth + 180) % 360 - 180 for azimuth, _, _ in tracks]
        peaks = [
            h * np.exp(-0.5 * (d / w) ** 2) for d, (_, w, h) in zip(apart, tracks, strict=True)
        ]
        return 1 + sum(peaks, 0 * azimuths_deg)

    return energy


def windows(positions_km, energy, count, seed=0, local=0.4):
    """(windows, stations, SAMPLES) at 1 Hz. Positions are east and north, and `local` is the
    amplitude of each station's own noise."""
    random, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(SAMPLES)
    azimuths = np.radians(np.arange(1, 360, 2.0))
    amplitudes = np.sqrt(energy(np.degrees(azimuths)))
    nearer_km = positions_km @ [np.sin(azimuths), np.cos(azimuths)]
    wavenumbers = 2 * np.pi * frequencies / velocity_km_s(frequencies)
    waves = np.exp(1j * np.multiply.outer(wavenumbers, nearer_km))
    waves *= amplitudes / np.linalg.norm(amplitudes)

    def noise(*shape):
        return random.standard_normal((len(frequencies), *shape, 2)).view(complex)[..., 0]

    spectra = waves @ noise(len(azimuths), count) + local * noise(len(positions_km), count)
    return np.fft.irfft(spectra.T)
