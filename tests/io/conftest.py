import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file, and return its path."""

    def write(content, name="input.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def deaths():
    """A tidy frame: two states, both sexes, two years, ages 80-109, from 3,000 deaths to 0."""
    labels = [["CO", "NY"], ["female", "male"], [2003, 2004], range(80, 110)]
    index = pd.MultiIndex.from_product(labels, names=["state", "sex", "year", "age"])
    frame = index.to_frame(index=False)
    mean = 3000 * np.exp(-(((frame["age"] - 82) / 9) ** 2))
    return frame.assign(deaths=np.random.default_rng(3).poisson(mean))
