import codecs
import contextlib
import gzip
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queueing import limits
from queueing.errors import InputError
from queueing.inputs import csv_columns
from queueing.inputs.csv_columns import CsvFile, Trace, read_column
from queueing.scenario.loading import load_data

CLEAN = "time,size,path\n10,0.25,/a\n11.5,1500,/café\n14,1234.5,/b\n"
TIMES, SIZES = [0, 1.5, 4], [0.25, 1500, 1234.5]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("tables"), itertools.count()

    def write(content):
        path = folder / f"{next(numbers)}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


def replay(file, **keys):
    columns = Trace(file=file, **{"time": "time", "size": "size"} | keys).columns
    return tuple(None if column is None else column.tolist() for column in columns)


def refusal(read, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        read(*arguments, **keys)
    return str(caught.value)


def column_of(cells, name):
    return f"{name},id\n" + "".join(f'"{cell}",x\n' for cell in cells.split("|"))


EXPORTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n  \n", ",\n")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ", " ", "   ")},
    "no last line end": CLEAN.rstrip(),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,size\n10,"0,25"\n"11,5",1500\n14,"1234,5"\n',
    "thousands commas": 'time,size\n10,0.25\n11.5,"1,500"\n14,"1,234.5"\n',
    "thousands points": "time;size\n10;0,25\n11,5;1.500\n14;1.234,5\n",
    "thousands spaces": "time;size\n10;0,25\n11,5;1\u00a0500\n14;1 234,5\n",
    "thousands apostrophes": "time;size\n10;0.25\n11.5;1'500\n14;1'234.5\n",
    "exponents": "time,size\n1e1,2.5E-01\n1.15e+1,+1.5e3\n14.,1234.50\n",
    "padded quotes": ' "time" , "size" \n"10" , "0.25" \n"11.5" , "1500"\n"14", " 1234.5 " ',
    "text over several lines": CLEAN.replace("/a", '"say ""a"",\n# 1,2,3\n"'),
    "a very long cell": CLEAN.replace("/a", "a" * 200_000),
    "letter case": CLEAN.replace("time,size", "TIME,Size"),
    "title": "Requests, by size\nExported,2024-03-05\n\n" + CLEAN,
    "title that is a column's name": "Size,,\n,,\n" + CLEAN,
    "comments": "# from the proxy\n" + CLEAN.replace("14,", "# restart, at noon, twice\n#12,5,/old\n14,"),
    "numpy's header": "# time size\n10 0.25\n11.5 1500\n14 1234.5\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "rows of separators": CLEAN + ",,\n,,\n",
    "joined files": CLEAN.replace("14,", "\ufefftime,size,path\n14,"),
    "identifiers with #": "id,time,size\n#1,10,0.25\n#2,11.5,1500\n#3,14,1234.5\n",
    "pandas' index": ",size,time\n0,0.25,10\n1,1500,11.5\n2,1234.5,14\n",
    "a summary's word as data": "op,time,size\nsum,10,0.25\nget,11.5,1500\nsum,14,1234.5\n",
    "out of order": "time,size\n11.5,1500\n10,0.25\n14,1234.5\n",
    "newest first": "time,size\n14,1234.5\n11.5,1500\n10,0.25\n",
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_clean_files_result(write, export):
    assert replay(write(EXPORTS[export])) == (TIMES, SIZES)


FAULTS = [
    *(
        (CLEAN.replace("1500", cell), f"line 3, column 'size': {cell!r} is not a number")
        for cell in ("NaN", "inf", "n/a", "#DIV/0!", "12ms", "about 12", "1.2.3", "15 00", "1_500")
    ),
    (CLEAN.replace("1500", ""), "line 3, column 'size': a blank cell is not a number"),
    (CLEAN.replace("11.5", ""), "line 3, column 'time': a blank cell"),
    (CLEAN.replace("11.5", "#N/A"), "line 3, column 'time': '#N/A'"),
    (CLEAN.replace("1500", "-1"), "line 3, column 'size': '-1' is negative"),
    (CLEAN.replace("1500", "1e999"), "line 3, column 'size': '1e999' is above the limit"),
    (CLEAN.replace("1500", '"1,5"'), "line 3, column 'size': '1,5' does not have the decimal mark '.'"),
    (CLEAN.replace("1500", "1,500"), "line 3: the row has 4 cells, not 3. Put quotes"),
    (CLEAN.replace(",1500", ""), "line 3: the row has 2 cells, not 3"),
    ("time,size\n1,0,25\n2,1,5\n", "line 2: the row has 3 cells, not 2"),
    ("time,size,note\n1,2,\n2,1,5,\n", "line 3: the row has 4 cells, not 3"),
    (CLEAN.replace("/a", '"/a').replace("/b", '"/b"'), "line 2: a quote does not close"),
    (CLEAN.replace("/a", '"a\nb"').replace("1500", "x"), "line 4, column 'size'"),
    (CLEAN.replace("\n", "\ns,ms,\n", 1), "line 2, column 'time': 's' is not a time"),
    (CLEAN + "Total,2734.75,\n", "line 5: 'Total' marks a summary"),
    (CLEAN + "12,911.6,Average\n", "line 5: 'Average' marks a summary"),
    (CLEAN + "35.5,2734.75,\n", "line 5, column 'size': '2734.75' is the sum of the rows above"),
    (CLEAN.replace("path", "SIZE"), 'line 1: 2 columns are named \'size\'. Rename one, or give "#2" or "#3"'),
    (CLEAN.replace("size", "sizes"), "line 1: no column is named 'size'. Did you mean 'sizes'?"),
    ("Log\n\nTimes;Sizes\n1;2\n", "line 3: no column is named 'time'. Did you mean 'Times'?"),
    ("id,time,size\na,1,2\n#b,2,3\n", "line 3: '#b' starts a row"),
    ("time,size\n1,2\ntime,size,path\n3,4,/a\n", "line 3: the row has 3 cells"),
    ("1,2\n3,4\n", "no header names a column 'time'"),
    ("time,size\n", "no rows of data"),
    ("\n", "the file is empty"),
    (gzip.compress(CLEAN.encode(), mtime=0), "a gzip archive"),
    (b"PK\x03\x04", "a workbook"),
    ("time;size\n1;1\u00a0500\n".encode("cp1252"), "set `encoding`"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS)
def test_a_fault_is_named_with_its_file_line_and_value(write, content, message):
    said = refusal(replay, file := write(content))
    assert said.startswith(file)
    assert message in said


@pytest.mark.parametrize(
    ("content", "with_point", "with_comma"),
    [
        ('size,id\n"1,234",a\n7,b\n', [1234, 7], [1.234, 7]),
        ("size,id\n1.500,a\n120,b\n", [1.5, 120], [1500, 120]),
        ("size;id\n1.234;a\n2.500;b\n", [1.234, 2.5], [1234, 2500]),
        ("size\tload\n1.234\t0,5\n2.500\t0,7\n", [1.234, 2.5], [1234, 2500]),
    ],
)
def test_an_ambiguous_number_waits_for_the_decimal_key(write, content, with_point, with_comma):
    file = write(content)
    assert "line 2, column 'size'" in (said := refusal(read_column, CsvFile(file=file), "size"))
    assert "is ambiguous. Set decimal" in said
    assert read_column(CsvFile(file=file, decimal="."), "size").tolist() == with_point
    assert read_column(CsvFile(file=file, decimal=","), "size").tolist() == with_comma


def test_three_fixed_decimals_in_a_comma_separated_file_are_decimals(write):
    assert replay(write("time,size\n1.000,1.234\n2.500,2.345\n")) == ([0, 1.5], [1.234, 2.345])


@pytest.mark.parametrize(
    "cells",
    [
        "2024-02-28 23:59:59.2500000|2024-03-01 00:00:01.0000000",
        "2024-02-28T23:59:59.25Z|2024-03-01T02:00:01+02:00",
        "2024-02-28t23:59:59,25z|2024-02-29T18:30:01-05:30",
        "2024-02-28 23:59:59.25 +0000 UTC|2024-03-01 01:00:01 +0100 CET",
        "2024-02-28 23:59:59.25 PST|2024-03-01 00:00:01 PST",
        "2024/02/28 23:59:59.25|2024/3/1 0:00:01",
        "28/02/2024 23:59:59.25|01/03/2024 00:00:01",
        "28.02.2024 23:59:59,25|01.03.2024 00:00:01",
        "2/28/2024 11:59:59.25 PM|3/1/2024 12:00:01 AM",
        "2/28/24 23:59:59.25|3/1/24 0:00:01",
        "28-Feb-24 23:59:59.25|01-Mar-24 00:00:01",
        "Feb 28, 2024 @ 23:59:59.250|March 1st, 2024 @ 00:00:01.000",
        "Wed, 28 Feb 2024 23:59:59.25 GMT|Fri, 01 Mar 2024 00:00:01 GMT",
        "Wed Feb 28 23:59:59.25 UTC 2024|Fri Mar  1 00:00:01 UTC 2024",
        "Wed Feb 28 23:59:59.25 2024|Fri Mar  1 00:00:01 2024",
        "[28/Feb/2024:23:59:59.25 +0000]|[29/Feb/2024:17:00:01 -0700]",
        "20240228235959.25|20240301000001",
        "1709164799.25|1709251201",
        "1709164799250|1709251201000",
        "1709164799250000|1709251201000000",
        "1709164799250000000|1709251201000000000",
        "0|86401.75",
    ],
)
def test_each_spelling_of_two_times_gives_the_same_gap(write, cells):
    assert replay(write(column_of(cells, "time")), size=None) == ([0, 86_401.75], None)


@pytest.mark.parametrize(
    ("name", "cells", "gap"),
    [
        ("time", "1709164799250000001|1709164799250000004", 3e-9),
        ("time", "1709164799.000001|1709164799.000003", 2e-6),
        ("time", "01/02/2024 10:00|01/02/2024 10:05", 300),
        ("time", "11:59:59 am|12:00:01 pm", 2),
        ("time_ms", "0|1500", 1.5),
        ("Elapsed (µs)", "0|1500", 0.0015),
        ("offsetMillis", "0|1500", 1.5),
        ("items", "0|1500", 1500),
    ],
)
def test_gaps_keep_their_digits_and_take_the_unit_in_the_columns_name(write, name, cells, gap):
    assert replay(write(column_of(cells, name)), time=name, size=None)[0] == [0, gap]


@pytest.mark.parametrize(
    ("cells", "key", "value", "gap"),
    [
        ("01/02/2024 10:00|02/02/2024 10:00", "date_order", "dmy", 86_400),
        ("01/02/2024 10:00|02/02/2024 10:00", "date_order", "mdy", 31 * 86_400),
        ("24/02/01 10:00|24/02/03 10:00", "date_order", "ymd", 2 * 86_400),
        ("45356.25|45356.5", "time_unit", "day", 21_600),
        ("0|50000000", "time_unit", "us", 50),
    ],
)
def test_an_ambiguous_time_waits_for_its_key(write, cells, key, value, gap):
    file = write(column_of(cells, "time"))
    assert key in (said := refusal(replay, file, size=None))
    assert f'"{value}"' in said
    assert replay(file, size=None, **{key: value})[0] == [0, gap]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("2024-02-28T10:00:00Z|2024-02-28T10:00:01", "line 3.*time zone"),
        ("2024-11-03 01:59:00 PDT|2024-11-03 01:00:00 PST", "line 3.*time zone"),
        ("2024-02-28 10:00:00|2024-02-30 10:00:00", "line 3.*not a time"),
        ("2024-02-28 10:00:00|2024-02-28 25:00:00", "line 3.*not a time"),
        ("2024-02-28 10:00:00|1709164799", "line 3.*not a time"),
        ("13/01/2024 10:00|01/14/2024 10:00", "line 3.*not a time"),
        ("23:59:59|00:00:01", "line 3.*another day"),
        ("2024-02-28 09.30|2024-02-28 09.45", "line 2.*not a time"),
        ("59:58.3|59:59.1", "line 2.*not a time"),
        ("1709164799|1709164800000", "line 3.*no clear unit"),
        ("1709164799|0", r"no clear unit.*from 0 \(line 3\)"),
        ("1.70916E+12|1.70917E+12", "line 2.*rounded by a spreadsheet"),
    ],
)
def test_times_that_cannot_be_trusted_are_refused(write, cells, message):
    with pytest.raises(InputError, match=message):
        replay(write(column_of(cells, "time")), size=None)


def test_equal_times_keep_their_order_whichever_way_the_file_runs(write):
    rows = ["0,1", "1,2", "1,3", "2,4"]
    for listed in (rows, rows[::-1]):
        assert replay(write("\n".join(["time,size", *listed])), size_scale=2) == ([0, 1, 1, 2], [2, 4, 6, 8])


def test_sizes_alone_keep_the_files_order(write):
    assert replay(write("time,size\n3,5\n1,7\n"), time=None) == (None, [5, 7])


@pytest.mark.parametrize(
    "content",
    [
        "0.25\n1500\n",
        "latency\n0.25\n1500\n",
        "p99 latency (ms)\n0,25\n1.500\n",
        "Export\n\nlatency\n0.25\n\n1500",
        'Export\n""\nlatency\n0.25\n1500\n',
        "# seconds\n0.25\n1500\n",
        '"0,25"\n1500\n',
        "latency,\n0.25,\n1500,\n",
        "0,25;\n1500;\n",
    ],
)
def test_a_single_column_needs_no_name_and_no_header(write, content):
    assert read_column(CsvFile(file=write(content)), None).tolist() == [0.25, 1500]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("NaN\n1\n2\n", "line 1, column '#1': 'NaN'"),
        ("#N/A\n1\n2\n", "line 1, column '#1': '#N/A'"),
        ('latency\n1\n""\n2\n', "line 3: a blank cell"),
        ("about 3\n1\n2\n", "line 1: 'about 3' may be the header"),
        ("latency\ntimeout\n1\n2\n", "line 2: 'timeout' may be the header"),
        ("1\n2\n3\n4\n5\n15\n", "line 6, column '#1': '15' is the sum"),
        ("0,25\n1,5\n", 'set decimal = ","'),
        (CLEAN, "3 columns, so set `column`. Allowed: time, size, path."),
    ],
)
def test_no_value_of_an_unnamed_column_is_dropped_or_guessed(write, content, message):
    assert message in refusal(read_column, CsvFile(file=write(content)), None)


@pytest.mark.parametrize("content", ["Size\n\nsize\n0,5\n2\n", "size\n0,5\nsize\n2\n", "Size\nid,size\na,.5\nb,2\n"])
def test_the_header_is_the_last_row_with_the_name_above_the_data(write, content):
    assert read_column(CsvFile(file=write(content)), "size").tolist() == [0.5, 2]


def test_columns_are_found_by_position_with_or_without_a_header(write):
    for content in (CLEAN, CLEAN.partition("\n")[2], EXPORTS["decimal commas"].partition("\n")[2]):
        assert replay(write(content), time="#1", size="#2") == (TIMES, SIZES)
    assert read_column(CsvFile(file=write("0,25\n1,5\n"), decimal=","), None).tolist() == [0.25, 1.5]


def test_a_name_in_a_code_page_waits_for_the_encoding_key(write):
    file = write("Größe;id\n7;a\n".encode("cp1252"))
    assert "set `encoding`" in refusal(read_column, CsvFile(file=file), "Größe")
    assert read_column(CsvFile(file=file, encoding="cp1252"), "GRÖSSE").tolist() == [7]
    assert "not a known encoding" in refusal(read_column, CsvFile(file=file, encoding="ansi-ish"), "id")


def test_a_file_is_parsed_once_until_it_changes(write, monkeypatch):
    file, reads, read_cells = write(CLEAN), [], csv_columns.read_cells
    monkeypatch.setattr(csv_columns, "read_cells", lambda *arguments: reads.append(1) or read_cells(*arguments))
    data = {"servers": {"count": 1}, "arrivals": {"trace": {"file": file, "time": "time", "size": "size"}}}
    for scale in (1, 2, 3):
        scenario = load_data(data, {"arrivals.trace.size_scale": scale})
        assert scenario.size.moment(1) == pytest.approx(scale * np.mean(SIZES))
    assert len(reads) == 1
    for shared in (scenario.trace_times, scenario.trace_sizes, read_column(CsvFile(file=file), "size")):
        assert not shared.flags.writeable
    Path(file).write_text(CLEAN.replace("10,", "11,"), encoding="utf-8")
    os.utime(file, ns=(1, 1))
    assert load_data(data).trace_times.tolist() == [0, 0.5, 3]


def test_a_missing_or_oversized_file_is_refused(write, tmp_path):
    os.truncate(file := write(CLEAN * 10_000), limits.TABLE_BYTES + 1)  # enough lines to be judged by them alone
    assert "larger than the limit of 512 MB" in refusal(replay, file)
    for unreadable in (str(tmp_path), str(tmp_path / "absent.csv"), "a\0b"):
        assert "cannot be read" in refusal(replay, unreadable)


PIECES = st.sampled_from(
    [
        *',;\t| \n\n\n"#.-:/0159eT\0\ufeff\u00a0²٣',
        *("time", "size", "sep=", "NaN", "1e999", "1,234", "Total", "Z", "+01:00", " PM", "Feb", "1709164799"),
        *("2024-02-28", "01/02/24", " 10:00:00", "20240228235959", "0001-01-01", "9" * 30),
    ]
)
CELLS = st.lists(PIECES, max_size=4).map("".join)
ROWS = st.lists(st.tuples(CELLS, CELLS).map(",".join), max_size=4).map("\n".join)
DAMAGED = st.builds(
    lambda clean, at, cut, piece: clean[:at] + piece + clean[at + cut :],
    st.sampled_from([export for export in EXPORTS.values() if isinstance(export, str) and len(export) < 200]),
    st.integers(0, 70),
    st.integers(0, 5),
    CELLS,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(
    st.binary(max_size=40) | ROWS | ROWS.map("time,size\n".__add__) | DAMAGED,
    st.sampled_from([None, ".", ","]),
)
def test_malformed_input_gives_sound_columns_or_an_input_error(write, content, decimal):
    file = write(content)
    for keys in ({}, {"size": None}, {"time": "#1", "size": "#2"}):
        with contextlib.suppress(InputError):
            times, sizes = replay(file, decimal=decimal, **keys)
            assert times[0] == 0 and times == sorted(times) and np.isfinite(times).all()
            assert sizes is None or (len(sizes) == len(times) and min(sizes) >= 0)
    with contextlib.suppress(InputError):
        assert 0 <= read_column(CsvFile(file=file, decimal=decimal), None).min() <= limits.NUMBER
