"""Files of the hospital and laboratory formats, written from each format's own description.

Each maker takes leads × samples in mV and their names, and returns the file's bytes. Every header that can
name a patient names `PATIENT`, born on `BORN`.
"""

import base64
import binascii
import gzip
import io
import struct
import wave
import zlib

import h5py
import numpy as np

PATIENT, BORN = "Quenneville", "1931"
EIGHT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", *EIGHT[2:])
_SCP_CODES = {
    **{name: code for code, name in enumerate(EIGHT, 1)},
    "III": 61,
    "aVR": 62,
    "aVL": 63,
    "aVF": 64,
}


def counts(signal, microvolts):
    return np.rint(np.asarray(signal) * 1000 / microvolts).astype("<i2")


def muse(signal, names, fs=500, encoding="ISO-8859-1", patient=PATIENT, kinds=("Median", "Rhythm")):
    def lead(name, row):
        content = counts(row, 4.88).tobytes()
        return (
            f"<LeadData><LeadByteCountTotal>{len(content)}</LeadByteCountTotal>"
            f"<LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name.upper()}</LeadID>"
            f"<LeadSampleSize>2</LeadSampleSize><LeadDataCRC32>{zlib.crc32(content)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(content).decode()}</WaveFormData></LeadData>\n"
        )

    waveforms = "".join(
        f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>"
        "<SampleExponent>0</SampleExponent>\n"
        + "".join(map(lead, names, signal if kind == "Rhythm" else signal[:, :60] / 2))
        + "</Waveform>"
        for kind in kinds
    )
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientLastName>{patient}</PatientLastName>"
        f"<DateofBirth>07-04-{BORN}</DateofBirth></PatientDemographics>{waveforms}</RestingECG>\n"
    ).encode(encoding)


def aecg(signal, names, fs=500, columns=1):
    """With `columns`, the leads are recorded a few at a time, as on a printed ECG."""

    def sequence_set(rows, titles, start):
        leads = "".join(
            f'<component><sequence><code code="MDC_ECG_LEAD_{name.upper()}"/><value xsi:type="SLIST_PQ">'
            '<origin value="0.25" unit="mV"/><scale value="2.5" unit="uV"/>'
            f"<digits>{' '.join(map(str, counts(row - 0.25, 2.5)))}</digits></value></sequence></component>\n"
            for name, row in zip(titles, rows, strict=True)
        )
        return (
            '<component><sequenceSet><component><sequence><code code="TIME_ABSOLUTE"/><value>'
            f'<head value="202403050930{start:06.3f}"/><increment value="{1 / fs:.6f}" unit="s"/></value>'
            f"</sequence></component>{leads}</sequenceSet></component>"
        )

    leads, length = len(names) // columns, signal.shape[1] // columns
    rhythm = "".join(
        sequence_set(
            signal[n * leads : (n + 1) * leads, n * length : (n + 1) * length],
            names[n * leads : (n + 1) * leads],
            n * length / fs,
        )
        for n in range(columns)
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<!-- An export -->\n'
        '<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
        f'<subjectDemographicPerson><name>{PATIENT}</name><birthTime value="{BORN}0704"/>'
        '</subjectDemographicPerson><component><series><code code="RHYTHM"/><derivation><derivedSeries>'
        f'<code code="REPRESENTATIVE_BEAT"/>{sequence_set(signal[:, :60] / 2, names, 0)}</derivedSeries>'
        f"</derivation>{rhythm}</series></component></AnnotatedECG>\n"
    ).encode()


def _pack_bits(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8, "big")


def _xli(row):
    """Second differences, high bytes before low ones, in LZW with codes of ten bits."""
    misses = 2 * row[1:-1] - row[:-2] - row[2:]
    words = np.array([*row[:2], *(misses[1:] + 64), 64], ">i2")
    table, codes, run = {bytes([byte]): byte for byte in range(256)}, [], b""
    for byte in words.view("u1").reshape(-1, 2).T.tobytes():
        if (longer := run + bytes([byte])) in table:
            run = longer
            continue
        codes.append(table[run])
        if len(table) < 1023:
            table[longer] = len(table)
        run = bytes([byte])
    packed = _pack_bits("".join(f"{code:010b}" for code in (*codes, table[run], 1023)))
    return struct.pack("<ihh", len(packed), 1, misses[0]) + packed


def philips(signal, names=TWELVE, fs=500, compressed=True, encoding="utf-16"):
    rows = counts(signal, 5).astype(int)
    if compressed:
        one, two, three, avr, avl, avf = rows[:6].copy()
        rows[2:6] = (
            two - one - three,
            -avr - (one + two) // 2,
            (one - three) // 2 - avl,
            (two + three) // 2 - avf,
        )
    content = b"".join(map(_xli, rows)) if compressed else rows.astype("<i2").tobytes()
    compression = 'compression="XLI"' if compressed else ""
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<restingecgdata xmlns="http://www3.medical.philips.com">'
        "<documentinfo><documenttype>PhilipsECG</documenttype><documentversion>1.04</documentversion>"
        f"</documentinfo><dataacquisition><signalcharacteristics><samplingrate>{fs}</samplingrate>"
        "<resolution>5</resolution></signalcharacteristics></dataacquisition><patient><generalpatientdata>"
        f"<name><lastname>{PATIENT}</lastname></name><age><dateofbirth>{BORN}-07-04</dateofbirth></age>"
        f'</generalpatientdata></patient><waveforms><parsedwaveforms dataencoding="Base64" {compression} '
        f'numberofleads="{len(names)}" leadlabels="{" ".join(names)}" samplespersecond="{fs}" resolution="5" '
        f'durationperchannel="{round(1000 * rows.shape[1] / fs)}">{base64.encodebytes(content).decode()}'
        "</parsedwaveforms></waveforms></restingecgdata>"
    ).encode(encoding)


def _huffman(value):
    """The standard's default table."""
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("" if not value else "1" if value < 0 else "0")
    return f"1111111110{value % 2**8:08b}" if abs(value) < 128 else f"1111111111{value % 2**16:016b}"


def scp(signal, names, fs=500, compressed=True, bimodal=False, numbers=None):
    def sealed(content):
        return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content

    def section(number, body):
        body += bytes(len(body) % 2)
        reserved = b"" if number else b"SCPECG"
        return sealed(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, reserved) + body)

    rows = counts(signal, 2.5).astype(int)
    if compressed:
        differences = np.hstack([rows[:, :2], np.diff(rows, 2)])
        leads = [_pack_bits("".join(map(_huffman, row))) for row in differences.tolist()]
    else:
        leads = [row.astype("<i2").tobytes() for row in rows]
    name = PATIENT.encode() + b"\0"
    bodies = {
        1: struct.pack("<BH", 0, len(name)) + name + struct.pack("<BHHBBBH", 5, 4, int(BORN), 7, 4, 255, 0),
        **({2: struct.pack("<H", 19999)} if compressed else {}),
        3: bytes([len(names), 4 | len(names) << 3])
        + b"".join(struct.pack("<IIB", *numbers or (1, rows.shape[1]), _SCP_CODES[name]) for name in names),
        6: struct.pack(
            f"<HHBB{len(leads)}H", 2500, round(1e6 / fs), 2 * compressed, bimodal, *map(len, leads)
        )
        + b"".join(leads),
    }
    sections = {number: section(number, body) for number, body in bodies.items()}
    pointers, place = struct.pack("<HII", 0, 136, 7), 143
    for number in range(1, 12):
        length = len(sections.get(number, b""))
        pointers, place = pointers + struct.pack("<HII", number, length, place * bool(length)), place + length
    content = section(0, pointers) + b"".join(sections.values())
    return sealed(struct.pack("<I", 6 + len(content)) + content)


def ishne(signal, names, fs=500):
    text, rows = b"A day's recording\0", counts(np.nan_to_num(signal), 2.5)
    rows[np.isnan(signal)] = -(2**15)

    def twelve(values):
        return [*values, *[-9] * (12 - len(names))]

    header = struct.pack(
        "<4ih40s40s20s2h12hh36hh40sh248x",
        *(len(text), rows.shape[1], 522, 522 + len(text), 1, b"Anne", PATIENT.encode(), b"7", 2, 0),
        *(4, 7, int(BORN), 5, 3, 2024, 5, 3, 2024, 9, 30, 0, len(names)),
        *twelve(TWELVE.index(name) + 5 if name in TWELVE else 0 for name in names),
        *twelve([1] * len(names)),
        *twelve([2500] * len(names)),
        *(0, b"digital", fs),
    )
    checksum = struct.pack("<H", binascii.crc_hqx(header + text, 0xFFFF))
    return b"ISHNE1.0" + checksum + header + text + rows.T.tobytes()


def dicom(signal, names, fs=500, syntax="1.2.840.10008.1.2.1", labels=("MEDIAN BEAT", "RHYTHM")):
    from pydicom import Dataset, FileMetaDataset

    def item(**fields):
        made = Dataset()
        made.update(fields)
        return made

    def group(label, rows):
        stored = counts(np.nan_to_num(rows) - 0.1, 2.5)
        stored[np.isnan(rows)] = -(2**15)
        definitions = [
            item(
                ChannelSourceSequence=[item(CodeValue=f"2:{_SCP_CODES[name]}", CodeMeaning="Ableitung")],
                ChannelSensitivity="1.25",
                ChannelSensitivityCorrectionFactor="2",
                ChannelBaseline="100",
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
            )
            for name in names
        ]
        made = item(
            MultiplexGroupLabel=label,
            WaveformOriginality="ORIGINAL",
            NumberOfWaveformChannels=len(rows),
            NumberOfWaveformSamples=rows.shape[1],
            SamplingFrequency=str(fs),
            ChannelDefinitionSequence=definitions,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
        )
        made.add_new("WaveformPaddingValue", "OW", struct.pack("<h", -(2**15)))
        made.add_new("WaveformData", "OW", stored.T.tobytes())
        return made

    dataset = item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1" if labels else "1.2.840.10008.5.1.4.1.1.104.1",
        SOPInstanceUID="1.2.3",
        PatientName=PATIENT,
        PatientBirthDate=f"{BORN}0704",
    )
    if labels:
        dataset.WaveformSequence = [
            group(label, signal if at == len(labels) - 1 else signal[:, :60] / 2)
            for at, label in enumerate(labels)
        ]
    dataset.file_meta = FileMetaDataset(item(TransferSyntaxUID=syntax))
    dataset.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def acq(signal, names, fs=500):
    """AcqKnowledge 3.7 for Windows, with a channel of breathing in front of the leads."""
    rows = counts([np.sin(np.arange(signal.shape[1]) / fs), *signal], 0.5)
    graph = struct.pack("<hiihhhd", 0, 38, 2048, len(rows), 0, 0, 1000 / fs).ljust(2048, b"\0")
    channels = b"".join(
        struct.pack("<ih40s22x20siddh", 252, at, name.encode(), b"mV", rows.shape[1], 0.0005, 0, at).ljust(
            250, b"\0"
        )
        + struct.pack("<h", 1)
        for at, name in enumerate(("Respiration", *(f"ECG {name}" for name in names)))
    )
    journal = struct.pack("<4shi", b"\x44\x33\x22\x11", 0, len(PATIENT) + 1) + PATIENT.encode() + b"\0"
    foreign, types = struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2) * len(rows)
    return graph + channels + foreign + types + rows.T.tobytes() + bytes(8) + journal


def wav(signal, names, fs=500, width=2):
    """One count is a microvolt."""
    samples = counts(signal, 1).T.astype("<i4").copy().view("u1").reshape(-1, 4)[:, :width]
    with wave.open(file := io.BytesIO(), "wb") as sound:
        sound.setparams((len(signal), width, fs, 0, "NONE", ""))
        sound.writeframes(samples.tobytes())
    return file.getvalue()


def hdf5(signal, names, fs=500):
    with h5py.File(file := io.BytesIO(), "w") as content:
        dataset = content.create_dataset(f"{PATIENT}/ecg", data=signal.T * 1000, compression="gzip")
        dataset.attrs.update({"sampling_rate": fs, "units": "uV", "leads": list(names)})
        content[f"{PATIENT}/accelerometer"] = np.ones((50, 3))
        content[f"{PATIENT}/accelerometer"].attrs.update({"sampling_rate": 25, "units": "g"})
        content.attrs["born"] = BORN
    return file.getvalue()


def parquet(signal, names, fs=500):
    import pandas as pd

    times = pd.Timestamp("2024-03-05 09:30") + pd.to_timedelta(np.arange(signal.shape[1]) / fs, "s")
    table = pd.DataFrame({f"{name} [mV]": row for name, row in zip(names, signal, strict=True)}, times)
    return table.assign(name=PATIENT).to_parquet()


def csv(signal, names, fs=500):
    rows = np.vstack([np.arange(signal.shape[1]) / fs, signal]).T
    titles = ",".join(["time [s]", *(f"{name} [mV]" for name in names)])
    np.savetxt(file := io.BytesIO(), rows, "%.6f", ",", header=titles, comments="")
    return file.getvalue()


def csv_gz(signal, names, fs=500):
    return gzip.compress(csv(signal, names, fs), mtime=0)


CARTS = {
    "muse.xml": muse,
    "aecg.xml": aecg,
    "philips.xml": philips,
    "a.scp": scp,
    "a.ecg": ishne,
    "a.dcm": dicom,
}
MAKERS = {**CARTS, "a.acq": acq, "a.wav": wav, "a.h5": hdf5, "a.parquet": parquet, "a.csv.gz": csv_gz}


def twelve_leads(samples=1500, fs=500, seed=0):
    """Return a 12-lead ECG in mV, whose limb leads follow from the potentials of the three limbs."""
    rng = np.random.default_rng(seed)
    phase = (np.arange(samples) / fs * rng.uniform(1, 1.4) + rng.random()) % 1
    waves = np.exp(-(((phase - np.array([[0.3], [0.33], [0.6]])) / np.array([[0.015], [0.02], [0.06]])) ** 2))
    gains = rng.uniform(-1, 1, (9, 3)) * [1, 0.5, 0.3]
    right, left, foot, *chest = gains @ waves + rng.normal(0, 0.005, (9, samples))
    limbs = [left - right, foot - right, foot - left]
    augmented = [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    return np.array([*limbs, *augmented, *chest])
