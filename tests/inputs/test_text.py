import os

import pytest

from neqdmft.errors import InputError
from neqdmft.inputs.text import read_text

TEXT = "# µ in €\n1 2\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_another_code_page_leaves_the_numbers_alone(tmp_path):
    (tmp_path / "a").write_bytes("# 時間、電場\n1 2\n\x1a".encode("shift-jis"))
    assert read_text(tmp_path / "a").split("\n")[1:] == ["1 2", ""]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0", "binary"),
        (b"PK\x03\x04", "binary"),
        (bytes(50), "binary"),
        (TEXT.encode("utf-16")[:-1], "damaged utf-16"),
        (b"1" * 101, "larger than the limit"),
    ],
)
def test_files_that_are_not_text(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=100)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, message in [
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "is a pipe"),
        (tmp_path / "missing", "does not exist"),
        (tmp_path / ("long" * 100), "cannot read"),
        ("a\0b", "name of a file"),
        (3, "name of a file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path)
