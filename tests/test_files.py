"""Output places are tried before a fit, and every fault of the file system is a message."""

import errno
from pathlib import Path

import pytest

from lensframe import InputError
from lensframe.files import atomic, check_writable, existing_file, expanded, write_text


def failing(number):
    def fail(*_, **__):
        raise OSError(number, errno.errorcode[number])

    return fail


def test_the_probe_leaves_nothing(tmp_path):
    check_writable([tmp_path / "a" / "b" / "c.txt", tmp_path / "a" / ".." / "d.txt"], False)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_shows_before_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", failing(errno.ENOSPC))
    with pytest.raises(InputError, match=r"Cannot write .*result\.fits: ENOSPC"):
        check_writable([tmp_path / "out" / "result.fits"], False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("folder", ["file/out", "broken", "loop", "new/" + "x" * 300, "x" * 300])
def test_a_folder_that_cannot_be_made_is_refused(tmp_path, folder):
    (tmp_path / "file").touch()
    (tmp_path / "broken").symlink_to("nowhere")
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match="Cannot write"):
        check_writable([tmp_path / folder / "result.fits"], False)
    with pytest.raises(InputError, match="Cannot write"):
        write_text(tmp_path / folder / "result.fits", "")


def test_a_folder_that_cannot_be_entered_gives_a_message(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # permissions would not stop a test run by root
        patch.setattr(Path, "stat", failing(errno.EACCES))
        with pytest.raises(InputError, match=r"Cannot write .*EACCES"):
            check_writable([tmp_path / "result.fits"], False)
        with pytest.raises(InputError, match=r"Cannot read .*EACCES"):
            existing_file(tmp_path / "catalog.csv")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    write_text(Path("~/x/a.txt"), "a")
    assert existing_file("~/x/a.txt") == tmp_path / "home" / "x" / "a.txt"
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    with pytest.raises(InputError, match="exists"):
        check_writable([Path("~/x/a.txt")], False)
    with pytest.raises(InputError, match="no home folder for '~no such user'"):
        expanded("~no such user/x")
    Path("~draft.csv").touch()
    assert expanded("~draft.csv") == Path("~draft.csv")


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    write_text(tmp_path / "a.txt", "earlier")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "a.txt", overwrite=True) as scratch:
        scratch.write_text(f"{scratch.write_text('half') / 0}")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
