import numpy as np
import pandas as pd
import pytest

import missbma as mb


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return mb.read_table(path, **options)

    return read


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": ["North", "South"] * 20, "y": rng.normal(50, 10, 40).round(1)})
    return table.assign(x=rng.normal(20, 5, 40).round(1), age=rng.integers(18, 70, 40))


@pytest.fixture
def same(clean):
    """Check that a table is the clean one, and that a fit's report has the reader's note."""

    def same(table, note, expected=clean):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)
        assert note in " ".join(mb.LinearBMA("y ~ x", table).design.notes)

    return same
