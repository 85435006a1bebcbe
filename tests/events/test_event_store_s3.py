"""Event stores on an S3 server on loopback."""

import pytest

import hawkesdask as hd
from hawkesdask.engine.address import Address
from hawkesdask.events.verify import verify_store
from tests.engine.test_s3 import bucket  # noqa: F401
from tests.events.test_event_store import assert_same, some_events


def test_a_store_in_a_bucket_is_written_read_and_checked():
    url = "s3://lab/events.zarr"
    with pytest.raises(hd.StoreError, match="no event store"):
        hd.read(url)
    assert_same(some_events().to_zarr(url, chunk_events=220), some_events())
    with pytest.raises(hd.StoreError, match="overwrite"):
        some_events(1).to_zarr(url)

    Address(f"{url}/id/c/9").remove()
    with pytest.raises(hd.StoreError, match=r"id/c/9 .* missing"):
        hd.read(url).to_dataframe()
    assert len(verify_store(url)[1]) == 1
