import gzip
import zipfile

import pandas as pd
import pytest

from bayesmort import DataError
from bayesmort.data import limits, read
from bayesmort.util.safe_output import check_writable, safe_name, write_file


def test_unpacked_size_is_limited(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Deaths_1x1.txt", "0" * 20_000)
    for path in (tmp_path / "a.zip", save(gzip.compress(b"0" * 20_000))):
        with pytest.raises(DataError, match="limit of 10,000 bytes"):
            read(path)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_rows_are_limited(sample, tmp_path, monkeypatch, writer):
    monkeypatch.setattr(limits, "ROWS", 50)
    getattr(sample, writer)(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="limit of 50 rows"):
        read(tmp_path / "a.xlsx")


def test_zip_entries_are_never_written(sample, tmp_path, assert_is_sample, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("../outside.csv", sample.to_csv(index=False))
    assert_is_sample(read("a.zip"))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "here"]


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.xlsx", "a.parquet"])
def test_a_download_cut_short(sample, tmp_path, name):
    path = tmp_path / name
    {".xlsx": sample.to_excel, ".parquet": sample.to_parquet}.get(path.suffix, sample.to_csv)(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="damaged"):
        read(path)


def test_paths_that_hold_nothing(tmp_path):
    for path, message in ((tmp_path / "absent", "no file or folder"), (tmp_path, "no files")):
        with pytest.raises(DataError, match=message):
            read(path)


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    target = tmp_path / "fit.nc"
    target.write_text("earlier")

    def interrupted(temporary):
        temporary.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_file(target, interrupted)
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "earlier")
    write_file(target, b"later")
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "later")


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=i": ["+x", "y"], "@a": ["=1+1", "plain"], "b": [-1.5, 2]})
    write_file(tmp_path / "a.csv", frame)
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert lines == ["'=i,'@a,b", "'+x,'=1+1,-1.5", "y,plain,2.0"]
    assert frame.iloc[0, 1] == "=1+1"


def test_safe_names_are_distinct_single_names():
    labels = ["a/b", "a_b", "a b", "..", "", "CON", "-rf", "é" * 300, "GBR_NP"]
    names = [safe_name(label) for label in labels]
    assert len(set(names)) == len(labels)
    assert not any(set(name) & set("/\\. ") or name[0] == "-" or len(name) > 80 for name in names)
    assert names[-1] == "GBR_NP"


def test_check_writable(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="Cannot write"):
        check_writable(tmp_path / "file" / "out")
