"""Small simulated samples, and writers for the layouts that tests read back."""

import numpy as np
import pandas as pd
import pytest

STARTS = [0, 1, *range(5, 90, 5)]
LABELS = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]


@pytest.fixture
def sample():
    """Two years and two sexes of abridged counts, in the order of `to_frame`."""
    rows = []
    for sex, level in (("female", 2e-5), ("male", 3e-5)):
        for year in (2019, 2020):
            for label, age in zip(LABELS, STARTS, strict=True):
                exposure = round(150_000.37 - 1411.13 * age + year, 2)
                deaths = int(exposure * (2e-4 + level * np.exp(0.1 * age)))
                rows.append(("Région Île", sex, year, label, deaths, exposure))
    return pd.DataFrame(rows, columns=["population", "sex", "year", "age", "deaths", "exposure"])


@pytest.fixture
def one(sample):
    """One schedule of the sample, without labels."""
    return sample.loc[:18, ["age", "deaths", "exposure"]]


@pytest.fixture
def assert_is_sample(sample):
    def check(data, columns=("population", "sex", "year", "deaths", "exposure")):
        frame = data.to_frame()
        assert frame["age"].tolist() == STARTS * 4
        assert frame["width"].tolist() == [1, 4, *[5] * 16, np.inf] * 4
        for name in columns:
            assert frame[name].tolist() == (
                pytest.approx(sample[name].tolist(), rel=1e-12)
                if name == "exposure"
                else sample[name].tolist()
            )

    return check


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def hmd_text(sample):
    def text(column, title, frame=sample, place="Testland"):
        wide = frame.pivot_table(column, ["year", "age"], "sex", sort=False).reset_index()
        lines = [
            f"{place}, {title}, \tLast modified: 01 Jan 2021;  Methods Protocol: v6 (2017)",
            "",
            "  Year          Age             Female            Male",
            *(f"  {r.year} {r.age:>12} {r.female:18.2f} {r.male:15.2f}" for r in wide.itertuples()),
        ]
        return "\n".join(lines) + "\n"

    return text
