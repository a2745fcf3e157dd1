"""Telling a recording's format, by its name or its first bytes."""

from pathlib import Path

from receiver.errors import InputError
from receiver.iq.datatypes import NICKNAMES, datatype
from receiver.iq.files import sigmf
from receiver.iq.files.gnuradio import has_header, open_gnuradio
from receiver.iq.files.headers import open_sdriq, with_portapack_facts
from receiver.iq.files.layout import Layout, MissingFactError, file_size, whole_file
from receiver.iq.files.matlab import open_matlab
from receiver.iq.files.names import NameFacts
from receiver.iq.files.npy import open_npy
from receiver.iq.files.sidecars import base_path
from receiver.iq.files.wav import open_wav
from receiver.iq.options import SourceOptions
from receiver.message import Option


def open_layout(path: Path, options: SourceOptions, named: NameFacts) -> Layout:
    name = path.name.lower()
    if name.endswith(sigmf.META):
        layout = sigmf.open_sigmf(path, options.datatype)
    elif name.endswith(sigmf.ARCHIVES):
        layout = sigmf.open_archive(path, options.datatype)
    else:
        layout = _open_single_file(path, options, named)
    if options.datatype and layout.datatype == datatype(options.datatype):
        layout.origins["format"] = str(Option("--format"))
    return layout


def _open_single_file(path: Path, options: SourceOptions, named: NameFacts) -> Layout:
    file, extension = path.open("rb"), path.suffix.lower()[1:]
    try:
        if extension in ("wav", "rf64") or file.peek(12)[8:12] == b"WAVE":
            return open_wav(file, str(path), options.datatype)
        if extension == "npy":
            return open_npy(file, str(path))
        if extension == "mat":
            return open_matlab(file, str(path))
        if extension == "sdriq":
            return open_sdriq(file, str(path))
        if has_header(file, path):
            return open_gnuradio(file, path)
        name = options.datatype or NICKNAMES.get(extension) or named.datatype
        if name is None:
            lone = f" (no {base_path(path).name}{sigmf.META} is beside it)" if path.suffix == sigmf.DATA else ""
            raise MissingFactError(
                f"{path} does not say its sample format{lone}: give ", Option("--format"), ", such as cf32_le or ci8"
            )
        layout = whole_file("raw samples", file, datatype(name), 0, file_size(file))
        layout.origins = {"format": "file name", "channels": "raw files have one"}
        return with_portapack_facts(layout, path) if extension in ("c16", "c8") else layout
    except InputError:
        file.close()
        raise
