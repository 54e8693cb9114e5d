"""Kernels run whatever state their cache is in, and mend it where they can."""

import runpy
import shutil

import numba
import pytest

KERNELS = """
from qclique_kernels.cpu.threads import kernel

@kernel
def inner(x):
    return x + {}

@kernel
def outer(x):
    return 2 * inner(x)
"""
DAMAGE = {
    "empty": lambda data: b"",
    "halved": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (path := tmp_path / "two_kernels.py").write_text(KERNELS.format(1))
    return path


def load(source):
    """The two kernels as a new process finds them, with nothing compiled."""
    found = runpy.run_path(str(source), run_name=__name__)
    return found["outer"], found["inner"]


def compilations(source, expected=8):
    outer, inner = load(source)
    assert (outer(3), 2 * inner(3)) == (expected, expected)
    return sum(len(each.stats.cache_misses) for each in (outer, inner))


def files(source, pattern):
    found = list((source.parent / "cache").rglob(pattern))
    assert found
    return found


def block(paths):
    """Not even root can read a folder as a file, or put a file in its place."""
    for path in paths:
        path.unlink()
        path.mkdir()


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_damaged_files_are_compiled_again_and_mended(source, pattern, damage):
    assert compilations(source) == 2
    for path in files(source, pattern):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [compilations(source), compilations(source)] == [2, 0]


def test_a_damaged_kernel_that_only_another_calls(source):
    compilations(source)
    for path in files(source, "*outer*"):
        path.unlink()
    for path in files(source, "*inner*"):
        path.write_bytes(b"")
    assert load(source)[0](3) == 8
    assert compilations(source) == 0


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_files_that_cannot_be_written_are_done_without(source, pattern):
    compilations(source)
    block(files(source, pattern))
    assert [compilations(source), compilations(source)] == [2, 2]


def test_a_folder_that_is_lost_after_import_is_done_without(source):
    outer, _ = load(source)
    shutil.rmtree(source.parent / "cache")
    (source.parent / "cache").touch()
    assert outer(3) == 8


def test_a_failed_write_leaves_no_way_to_older_code(source):
    compilations(source)
    older = {path: path.read_bytes() for path in files(source, "*.nbc")}
    source.write_text(KERNELS.format(10))
    block(older)
    assert compilations(source, 26) == 2
    for path, data in older.items():
        path.rmdir()
        path.write_bytes(data)
    assert compilations(source, 26) == 2
