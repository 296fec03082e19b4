"""The built-in conditions, in the order in which tables show them. conf/noise/NAME.yaml defines each."""

NOISES = {
    "bw": "baseline wander",
    "em": "electrode motion",
    "ma": "muscle artefact",
    "all": "the sum of baseline wander, electrode motion and muscle artefact",
    "awgn": "white noise",
    "bursts": "bursts of recorded noise",
    "coloured": "generated noise with a random spectrum",
    "gait": "generated noise of walking or running",
    "linear": "linear drift",
    "mains": "mains hum",
    "motion": "generated motion artefacts",
    "varied": "a mixture of generated noises",
}
"""What is added, at an SNR."""

FAULTS = {
    "loose_electrode": "a loose electrode",
    "lead_off": "chest electrodes that have come off",
    "limb_swap": "swapped limb cables",
    "chest_swap": "swapped chest cables",
    "chest_shift": "misplaced chest electrodes",
    "clip": "clipping",
    "quantize": "coarse steps of the converter",
    "gain": "a wrong gain",
    "highpass": "a monitor's high-pass filter",
    "lowpass": "a monitor's low-pass filter",
    "packet_loss": "lost packets",
    "low_rate": "a low sampling rate",
    "strap": "a 130 Hz chest strap that clips and loses packets",
    "surrogate": "changes of speed, pitch and gain, and white noise",
}
"""What changes the signal itself, at a severity."""

TITLES = {"raw": "the records as recorded", "clean": "the cleaned records", **NOISES, **FAULTS}
