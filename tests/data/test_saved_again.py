"""The same sample, saved as people, Windows and spreadsheets save it, reads the same."""

import csv
import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from bayesmort import DataError
from bayesmort.data import read

COUNTS = ("sex", "year", "deaths", "exposure")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(sample, save, assert_is_sample, encoding):
    assert_is_sample(read(save(sample.to_csv(index=False), encoding=encoding)))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("東京都", "cp932"), ("Région", "cp850"), ("Région", "mac_roman")],
)
def test_a_name_in_another_code_page_asks_for_it(one, save, name, encoding):
    path = save(one.assign(country=name).to_csv(index=False), encoding=encoding)
    with pytest.raises(DataError, match="encoding="):
        read(path)
    assert read(path, encoding=encoding).populations == (name,)


def test_a_stray_byte_does_not_split_a_population(sample, save, assert_is_sample):
    content = sample.to_csv(index=False).encode().replace("é".encode(), b"\xe9", 1)
    assert_is_sample(read(save(content)))


@pytest.mark.parametrize(
    "options",
    [
        {"sep": "\t"},
        {"sep": "|"},
        {"sep": " "},
        {"sep": ";", "decimal": ","},
        {"decimal": ","},
        {"quoting": 1},
        {"lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        {"index": True},
        {"float_format": "%.10e"},
    ],
    ids=str,
)
def test_separators(sample, save, assert_is_sample, options):
    assert_is_sample(read(save(sample.to_csv(**{"index": False} | options))))


@pytest.mark.parametrize(
    ("group", "point"),
    [(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("\xa0", ","), ("'", ".")],
)
def test_thousands_separators(sample, save, assert_is_sample, group, point):
    marks = str.maketrans({",": group, ".": point})
    spelled = {n: [f"{v:,}".translate(marks) for v in sample[n]] for n in ("deaths", "exposure")}
    assert_is_sample(read(save(sample.assign(**spelled).to_csv(index=False, sep=";"))))


@pytest.mark.parametrize(("separator", "group"), [(",", ","), (";", "."), ("\t", ".")])
def test_whole_numbers_with_thousands_separators(one, save, separator, group):
    whole = one.astype({"exposure": int})
    spelled = {n: [f"{v:,}".replace(",", group) for v in whole[n]] for n in ("deaths", "exposure")}
    data = read(save(whole.assign(**spelled).to_csv(index=False, sep=separator)))
    assert data == read(whole)
    assert "thousands separator" in " ".join(data.notes)


def test_three_decimals_are_not_thousands(save):
    text = "age,deaths,exposure\n0,1,12.345\n1-4,0,48.100\n5+,9,730.250\n"
    assert read(save(text)).to_frame()["exposure"].tolist() == [12.345, 48.1, 730.25]
    unclear = save(text.replace(",", ";").replace(".", ","))
    with pytest.raises(DataError, match=r"12,345.*decimal="):
        read(unclear)
    assert read(unclear, decimal=",").to_frame()["exposure"][0] == 12.345
    assert read(unclear, decimal=".").to_frame()["exposure"][0] == 12345


def test_exponents_as_numpy_writes_them(tmp_path):
    values = [[0, 1.229e-2], [1, 2.2e-4], [2, 1.5e-4]]
    np.savetxt(tmp_path / "a.txt", values, fmt="%.3e", header="age mx", comments="")
    assert read(tmp_path / "a.txt").to_frame()[["age", "mx"]].to_numpy().tolist() == values


ROW_CHANGES = {
    "title": lambda rows: [["Deaths by sex, age and year"], [], ["Table", "3"], *rows],
    "empty rows": lambda rows: [[], rows[0], [], *rows[1:9], [None] * 6, *rows[9:], []],
    "unsorted": lambda rows: [rows[0], *rows[:0:-1]],
    "footer": lambda rows: [*rows, [], ["Source: simulated, 2020"], ["1) provisional"]],
    "totals": lambda rows: [
        *rows[:20],
        [*rows[1][:3], "All ages", 9, 99],
        *rows[20:],
        ["Total", None, None, None, 9, 99],
    ],
    "subtotal": lambda rows: [
        *rows,
        [*rows[1][:3], "0-4", rows[1][4] + rows[2][4], rows[1][5] + rows[2][5]],
    ],
    "repeated headings": lambda rows: [*rows[:20], rows[0], *rows[20:]],
    "margin": lambda rows: [[None, *row, None] for row in rows],
    "padding": lambda rows: [[f" {cell} " for cell in row] for row in rows],
    "capitals": lambda rows: [[cell.upper() for cell in rows[0]], *rows[1:]],
    "merged cells": lambda rows: [r if r[3] in ("age", "0") else [None] * 3 + r[3:] for r in rows],
}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def as_rows(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("change", ROW_CHANGES)
def test_row_changes(sample, save, tmp_path, assert_is_sample, change, kind):
    rows = ROW_CHANGES[change](as_rows(sample))
    if kind == "xlsx":
        path = save_workbook(tmp_path / "data.xlsx", Data=rows)
    else:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        path = save(text.getvalue())
    assert_is_sample(read(path))


def test_groups_turned_into_dates_are_restored(sample, tmp_path, assert_is_sample):
    dates = {"1-4": datetime.date(2024, 4, 1), "5-9": "9-May", "10-14": datetime.date(2014, 10, 1)}
    sample["age"] = [dates.get(label, label) for label in sample["age"]]
    data = read(save_workbook(tmp_path / "data.xlsx", Data=as_rows(sample)))
    assert_is_sample(data)
    assert "'9-May' as 5-9" in " ".join(data.notes)


def test_a_workbook_with_text_numbers_beside_stored_ones(tmp_path):
    rows = [["age", "deaths", "exposure"], [0, "1,5", 12.345], ["1+", 3, "1.200,25"]]
    frame = read(save_workbook(tmp_path / "data.xlsx", Data=rows)).to_frame()
    assert frame[["deaths", "exposure"]].to_numpy().tolist() == [[1.5, 12.345], [3, 1200.25]]


def test_sheets_name_what_they_hold(sample, tmp_path, assert_is_sample):
    sheets = {"Notes": [["Simulated"], ["Version", 2]]}
    for name in ("deaths", "exposure"):
        for sex, part in sample.groupby("sex"):
            matrix = part.pivot_table(name, "age", "year", sort=False).reset_index()
            sheets[f"{name} {sex}"] = as_rows(matrix)
    assert_is_sample(read(save_workbook(tmp_path / "data.xlsx", **sheets)), COUNTS)


def test_containers(sample, save, tmp_path, assert_is_sample):
    sample.to_parquet(tmp_path / "a.parquet")
    sample.to_excel(tmp_path / "a.xlsx", index=False)
    sample.to_csv(tmp_path / "a.csv", index=False)
    for name in ("a.parquet", "a.xlsx", "a.csv"):
        content = (tmp_path / name).read_bytes()
        assert_is_sample(read(save(content, "no_extension")))
        assert_is_sample(read(save(gzip.compress(content), f"{name}.gz")))
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr(name, content)
            archive.writestr("README.txt", "Simulated")
        assert_is_sample(read(tmp_path / "a.zip"))


def in_cells(text, separator):
    title, *lines = text.split("\n")
    return "\n".join([title, *(separator.join(line.split()) for line in lines)])


HMD_CHANGES = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: in_cells(text, "\t").encode(),
    "commas": lambda text: in_cells(text, ",").encode(),
    "semicolons": lambda text: in_cells(text, ";").replace(".", ",").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "no-break spaces": lambda text: text.replace("  ", "\xa0 ").replace(", ", ",\xa0").encode(),
    "unsorted": lambda text: "\n".join(text.split("\n")[:3] + text.split("\n")[:2:-1]).encode(),
    "totals": lambda text: (text + " 2020 TOT 5.00 6.00\nSource: simulated\n").encode(),
}


@pytest.mark.parametrize("change", HMD_CHANGES)
def test_hmd_text(hmd_text, save, assert_is_sample, change):
    deaths = save(HMD_CHANGES[change](hmd_text("deaths", "Deaths (period 5x1)")), "a.txt")
    exposure = save(HMD_CHANGES[change](hmd_text("exposure", "Exposure to risk (period 5x1)")))
    data = read(deaths=deaths, exposure=exposure)
    assert_is_sample(data, COUNTS)
    assert data.populations == ("Testland",)
