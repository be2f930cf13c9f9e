import pytest

from neqdmft.errors import InputError
from neqdmft.inputs.toml import MAX_BYTES, read_toml


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "run.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "run.toml")

    return write_and_read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows(read, encoding):
    assert read("# µ\r\nmodel = { mu =\u00a0\u20131.5 }\r\n", encoding) == {"model": {"mu": -1.5}}


def test_files_are_found_from_the_folder_of_the_run_file(read, tmp_path, monkeypatch):
    read('field = [{ E = { file = "in/a \u2013 b.csv" } }]\nlattice = { file = "/b", kind = "c" }')
    monkeypatch.chdir(tmp_path.parent)
    assert read_toml(f"{tmp_path.name}/run.toml") == {
        "field": [{"E": {"file": str(tmp_path / "in" / "a \u2013 b.csv")}}],
        "lattice": {"file": "/b", "kind": "c"},
    }


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("b = { kind = bethe }", "need quotes"),
        ("b = “bethe”", "straight quotes"),
        ("b = 0,5", "with a point"),
        ("b = { dt = .5 }", "both sides"),
        ("b = True", "lower case"),
        (r'file = "C:\data\a.csv"', "path with /"),
        ("b = { c = 1,", "must end on the line"),
        ("a = 2", "overwrite"),
        ("b = [1,", "end of document"),
    ],
)
def test_syntax_errors_give_the_line_and_a_remedy(read, line, hint):
    with pytest.raises(InputError, match=rf"run\.toml, line 2: .*{hint}"):
        read(f"a = 1\n{line}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 40 + "]" * 40, "nested"),
        ("a = " + "[" * 100_000, "nested"),
        ("a = " + "{ a = " * 100_000, "nested"),
        ("a" + ".a" * 500_000 + " = 1", "nested"),
        ("[a" + '."a"' * 300_000 + "]", "nested"),
        ("a" + '."\\""' * 300_000 + " = 1", "nested"),
        ("a = " + "1" * 10_000, "digits"),
        ("#" * (MAX_BYTES + 1), "limit of 2 MB"),
    ],
    ids=lambda value: value[:12],
)
def test_limits(read, text, message):
    with pytest.raises(InputError, match=rf"run\.toml.*{message}"):
        read(text)
