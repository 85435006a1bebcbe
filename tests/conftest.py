from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# As in a plain install, which has no flox.
xr.set_options(use_flox=False)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback. Not the default client: pass it as `client=`."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
