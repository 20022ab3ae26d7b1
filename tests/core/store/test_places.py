import pickle
from pathlib import Path

import pytest

from cpqp import UsageError
from cpqp._store import Reader, root_of
from cpqp.analysis import open_store


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("s3://b", "s3://b"),
        ("S3://b/", "s3://b"),
        ("s3://my.b/my work/100%25+[a]*?#/", "s3://my.b/my work/100%25+[a]*?#"),
    ],
)
def test_an_address_survives_as_text_and_pickled_but_is_no_path(text, plain):
    root = root_of(text)
    assert str(root) == plain
    assert root_of(str(root)) == pickle.loads(pickle.dumps(root)) == root
    with pytest.raises(TypeError):
        Path(root)


@pytest.mark.parametrize(
    "place",
    [
        "gs://me:hunter2@b/x",
        "file:///tmp/x",
        "s3://",
        "s3:/b/x",
        "s3://me:hunter2@b/x",
        "s3://b/x?secret_key=hunter2",
        "s3://b//x",
        "s3://b/../x",
    ],
)
def test_other_addresses_are_refused(cli, place):
    for words in (["run"], ["list"], ["query"], ["report"], ["merge", "."]):
        error = cli(*words, "--store", place, status=2).err
        assert "bucket" in error and "hunter2" not in error
    assert list(cli.folder.iterdir()) == []


@pytest.mark.parametrize("opening", [open_store, Reader])
def test_an_address_that_was_made_a_path_is_no_folder(opening):
    with pytest.raises(UsageError, match="not a Path"):
        opening(Path("s3://b/x"))
