"""Writes a take in the formats of amplifiers' makers, with only the fields that a reader needs.

Each function takes the path without its ending. Samples are counts of 0.01 µV unless the format fixes another step.
"""

import struct

import numpy as np

from tests.data.takes import write_table


def counts(take, dtype, step=0.01):
    return np.round(take.x.T / step).astype(dtype)


def placed(size, *fields):
    """Returns a block of zeros with each (offset, format, *values) packed into it."""
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into(form, block, offset, *values)
    return bytes(block)


def events_table(path, take):
    write_table(path.with_name(f"{path.name}_events.csv"), {"sample": take.cues, "label": take.codes})


def neuroscan(path, take):
    signal, first, width = counts(take, "<i2").tobytes(), 900 + 75 * len(take.x), 2 * len(take.x)
    sizes = (370, "<H", len(take.x)), (376, "<H", take.rate), (864, "<i", len(take.n)), (886, "<i", first + len(signal))
    head = placed(900, (225, "22s", b"05/06/24\0\00007:08:09"), *sizes)
    for i, name in enumerate(take.names):
        head += placed(75, (0, "10s", name.encode()), (19, "<2f", i, i * i), (59, "<f", 2.048), (71, "<f", 1))
    events = b"".join(struct.pack("<HBBl", int(code), 0, 0, first + width * (at + 1)) for at, code in take.events)
    path.with_suffix(".cnt").write_bytes(head + signal + struct.pack("<Bll", 1, len(events), 0) + events)


def egi(path, take, whole_numbers=False):
    """Each event lasts three samples."""
    lines = [np.isin(take.n, np.add.outer(take.cues[take.codes == code], range(3))) for code in (1, 2)]
    version, bits, span = (2, 16, 655) if whole_numbers else (4, 0, 0)
    signal = counts(take, int, span / 2**bits) if whole_numbers else take.x.T
    head = struct.pack(
        ">i6hi5hih", version, 2024, 5, 6, 7, 8, 9, 0, take.rate, len(take.x), 1, bits, span, len(take.n), 2
    )
    samples = np.column_stack([signal, *lines]).astype(">i2" if whole_numbers else ">f4")
    path.with_suffix(".raw").write_bytes(head + b"1   2   " + samples.tobytes())


def persyst(path, take):
    lines = ["[FileInfo]", f"File={path.name}.dat", f"SamplingRate={take.rate}", "Calibration=0.01", "DataType=0"]
    lines += [f"WaveformCount={len(take.x)}", "[ChannelMap]", *(f"{n}-Ref={i}" for i, n in enumerate(take.names, 1))]
    lines += ["[Patient]", "Sex=m", "Hand=r", "BirthDate=01/02/90", "TestDate=2024.05.06", "TestTime=07:08:09"]
    lines += ["[Comments]", *(f"{at / take.rate},0,0,100,{code}" for at, code in take.events)]
    path.with_suffix(".lay").write_text("\n".join(lines))
    counts(take, "<i2").tofile(path.with_suffix(".dat"))


def nicolet(path, take):
    lines = ["start_ts=2024-05-06 07:08:09.000", f"num_samples={len(take.n)}", f"sample_freq={take.rate}"]
    lines += ["conversion_factor=0.01", f"elec_names=[{','.join(take.names)}]", ""]
    path.with_suffix(".head").write_text("\n".join(lines))
    counts(take, "<i2").tofile(path.with_suffix(".data"))
    events_table(path, take)


def nihon_kohden(path, take):
    """The take's channels are C3, CZ and C4, and its cues fall on whole seconds."""
    version, block = (0, "16s", b"EEG-1100A V01.00"), 6142
    head = placed(block, version, (129, *version[1:]), (145, "<BI", 1, 1024), (1041, "<BI", 1, block))
    inputs = ((39 + 10 * i, "B", number) for i, number in enumerate((4, 17, 5)))
    head += placed(69, (0, "B", 1), (26, "<HI", take.rate, 10 * len(take.n) // take.rate), (38, "B", 3), *inputs)
    samples = np.column_stack([counts(take, int, 3200 / 32768), 0 * take.n]) + 32768
    path.with_suffix(".EEG").write_bytes(head + samples.astype("<u2").tobytes())
    log = placed(1044, version, (145, "<BI", 1, 1024), (1025, *version[1:]), (1042, "B", len(take.cues)))
    log += b"".join(placed(45, (0, "20s6s", code.encode(), b"%06d" % (at // take.rate))) for at, code in take.events)
    path.with_suffix(".LOG").write_bytes(log)


def eximia(path, take):
    """The take has 60 channels at 1,450 Hz."""
    np.column_stack([np.zeros((len(take.n), 4), "<i2"), counts(take, "<i2", 5000 / 65535)]).tofile(f"{path}.nxe")
    events_table(path, take)


def bci2000(path, take):
    n = len(take.x)
    lines = [f"BCI2000V= 1.1 HeaderLen= 600 SourceCh= {n} StatevectorLen= 1 DataFormat= int16"]
    lines += ["[ State Vector Definition ]", "StimulusCode 8 0 0 0", "[ Parameter Definition ]"]
    lines += [f"Source int SamplingRate= {take.rate}Hz", f"Source floatlist SourceChOffset= {n}{' 500' * n} 0 % %"]
    lines += [f"Source floatlist SourceChGain= {n}{' 0.01muV' * n} 1 % %"]
    lines += [f"Source list ChannelNames= {n} {' '.join(take.names)} // names", ""]
    frames = np.column_stack([(counts(take, "<i2") + 500).copy().view("u1"), take.pulses().astype("u1")])
    path.with_suffix(".dat").write_bytes("\r\n".join(lines).encode().ljust(600) + frames.tobytes())


def nedf(path, take):
    montage = "".join(f"<Channel>{name}</Channel>" for name in take.names)
    fields = {"TotalNumberOfChannels": len(take.x), "EEGSamplingRate": take.rate, "NumberOfRecordsOfEEG": len(take.n)}
    settings = "".join(f"<{key}>{value}</{key}>" for key, value in (fields | {"EEGMontage": montage}).items())
    head = "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>1</NumberOfChannelsOfAccelerometer>"
    head += f"<EEGSettings>{settings}</EEGSettings></nedf>"
    signal = counts(take, ">i4", 0.4e6 / 8388607).copy().view("u1").reshape(len(take.n), -1, 4)[..., 1:]
    frames = np.column_stack([signal.reshape(len(take.n), -1), take.pulses().astype(">i4")[:, None].view("u1")])
    blocks = np.pad(frames.reshape(len(take.n) // 5, -1), [(0, 0), (2, 0)])
    path.with_suffix(".nedf").write_bytes(head.encode().ljust(10240, b"\0") + blocks.tobytes())
