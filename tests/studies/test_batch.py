import numpy as np
import pytest
from mocks import QUICK, mock

from lensframe import Reconstruction, Result, run_batch


def test_a_batch_survives_a_failure_and_resumes_after_an_interruption(tmp_path):
    catalog = mock().save(tmp_path)[0]
    files = {"first": catalog, "missing": tmp_path / "none.csv", "last": catalog}
    members = {name: Reconstruction(file, pixel=20, **QUICK) for name, file in files.items()}
    out = tmp_path / "out"

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch(members, out, progress=interrupt)
    assert [path.name for path in out.iterdir()] == ["first"]

    states = run_batch(members, out)
    assert (states["first"], states["last"]) == ("already done", "done")
    assert states["missing"].startswith("failed")
    assert "none.csv" in states["missing"]
    assert np.array_equal(Result.load(out / "first").kappa, Result.load(out / "last").kappa)

    changed = {"first": Reconstruction(catalog, pixel=25, **QUICK)}
    assert "another config" in run_batch(changed, out)["first"]
