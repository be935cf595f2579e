import pandas
import pytest

import phfs

TABLE = {"name": ["a", "b"], "size": [1, 2]}


@pytest.mark.parametrize("place", ["packed", "server"])
def test_reads_a_csv(request, place):
    assert pandas.read_csv(f"phfs://table.csv::{request.getfixturevalue(place)}").to_dict("list") == TABLE


def test_reads_through_a_cache(server, tmp_path):
    options = {"simplecache": {"cache_storage": str(tmp_path)}}
    assert pandas.read_csv(f"simplecache::phfs://table.csv::{server}", storage_options=options).to_dict("list") == TABLE


@pytest.mark.parametrize("name", ["new/table.csv", "table.csv.gz"])
def test_writes_a_csv(tmp_path, name):
    path = tmp_path / "data.phfs"
    phfs.create(path, [])
    pandas.DataFrame(TABLE).to_csv(f"phfs://{name}::{path}", index=False, storage_options={"phfs": {"mode": "r+"}})
    assert pandas.read_csv(f"phfs://{name}::{path}").to_dict("list") == TABLE
