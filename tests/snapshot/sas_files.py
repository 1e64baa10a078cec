"""Write .sas7bdat and .sas7bcat files through ReadStat's C functions, which pyreadstat carries."""

import ctypes
from ctypes import CFUNCTYPE, c_char, c_char_p, c_double, c_long, c_size_t, c_ssize_t, c_void_p

import pandas as pd
import pytest
from pyreadstat import _readstat_writer

LIBRARY = ctypes.CDLL(_readstat_writer.__file__)
STRING, DOUBLE = 0, 5
SAS_DAY_0 = pd.Timestamp("1960-01-01")


def _call(name, *arguments):
    if not hasattr(LIBRARY, f"readstat_{name}"):
        pytest.skip("this build of pyreadstat does not export ReadStat's writer")
    function = getattr(LIBRARY, f"readstat_{name}")
    function.restype = c_void_p
    return c_void_p(function(*arguments))


def _written(fill):
    chunks = []

    @CFUNCTYPE(c_ssize_t, c_void_p, c_size_t, c_void_p)
    def collect(address, size, _):
        chunks.append(bytes((c_char * size).from_address(address)))
        return size

    writer = _call("writer_init")
    _call("set_data_writer", writer, collect)
    fill(writer)
    _call("end_writing", writer)
    _call("writer_free", writer)
    return b"".join(chunks)


def sas7bdat(frame, formats=()):
    """A gap is written as the special missing value .A."""
    dates = list(frame.select_dtypes("datetime"))
    formats = dict.fromkeys(dates, "DATE") | dict(formats)
    frame = frame.assign(**{name: (frame[name] - SAS_DAY_0).dt.days for name in dates})

    def fill(writer):
        variables = []
        for name in frame:
            kind, width = (STRING, 40) if frame[name].dtype == "str" else (DOUBLE, 8)
            variables.append(_call("add_variable", writer, name.encode(), kind, c_size_t(width)))
            if name in formats:
                _call("variable_set_format", variables[-1], formats[name].encode())
        _call("begin_writing_sas7bdat", writer, None, c_long(len(frame)))
        for row in frame.itertuples(index=False):
            _call("begin_row", writer)
            for variable, value in zip(variables, row, strict=True):
                if isinstance(value, str):
                    _call("insert_string_value", writer, variable, c_char_p(value.encode()))
                elif pd.isna(value):
                    _call("insert_tagged_missing_value", writer, variable, c_char(b"A"))
                else:
                    _call("insert_double_value", writer, variable, c_double(value))
            _call("end_row", writer)

    return _written(fill)


def sas7bcat(name, labels):
    def fill(writer):
        label_set = _call("add_label_set", writer, DOUBLE, name.encode())
        for code, label in labels.items():
            _call("label_double_value", label_set, c_double(code), label.encode())
        _call("begin_writing_sas7bcat", writer, None)

    return _written(fill)
