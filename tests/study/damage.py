"""What can befall a study's folder."""

import shutil

HOWS = ("damage", "drop", "repeat", "swap", "replace")


def damage(folder, rng, *, stranger, earlier, laptop):
    """Do one thing to a study's lines, files or sessions, and return what that was.

    Parameters
    ----------
    stranger
        Another study.
    earlier
        A backup of this one, from before somebody was erased.
    laptop
        A copy of that backup that went another way.
    """
    what = rng.choice(["line", "line", "file", "file", "session", "lock", "backup", "conflict"])
    how = rng.choice(HOWS)
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    files = [path for path in files if path.parent.name != "locks"]
    logs = [path for path in files if path.suffix == ".jsonl"]
    if what == "line":
        texts = [path for path in files if path.suffix in (".jsonl", ".json")]
        path = rng.choice(logs if logs and rng.random() < 0.5 else texts)
        lines = _change_lines(path.read_bytes().splitlines(keepends=True), how, rng)
        path.write_bytes(b"".join(lines))
    elif what == "file":
        path = rng.choice(files)
        alike = [other for other in files if other.suffix == path.suffix]
        _change_file(path, how, rng, other=rng.choice(alike), stranger=stranger)
    elif what == "session":
        sessions = sorted((folder / "sessions").iterdir())
        path = rng.choice(sessions)
        _change_session(path, how, rng, other=rng.choice(sessions), stranger=stranger)
    elif what == "lock":
        # No program can open a folder as a file, so this stands for a log that cannot be read.
        path = rng.choice(logs or files)
        path.unlink()
        path.mkdir()
    elif what == "backup":
        path = _restore_part(folder, earlier, rng)
    else:
        path = folder / "log (conflicted copy).jsonl"
        if not path.is_dir():
            shutil.copy(rng.choice([earlier, laptop, stranger]) / "log.jsonl", path)
    return f"{what}, {how}: {path.relative_to(folder)}"


def _change_lines(lines, how, rng):
    if not lines:
        return lines
    first, second = rng.integers(len(lines), size=2)
    if how == "swap":
        lines[first], lines[second] = lines[second], lines[first]
    elif how == "drop":
        del lines[first]
    elif how == "repeat":
        lines.insert(first, lines[first])
    elif how == "replace":
        lines[first] = lines[second]
    else:
        lines[first] = _spoil(lines[first].rstrip(), rng) + b"\n"
    return lines


def _change_file(path, how, rng, *, other, stranger):
    if how == "drop":
        path.unlink()
    elif how == "damage":
        path.write_bytes(_spoil(path.read_bytes(), rng))
    elif how == "repeat":
        path.write_bytes(2 * path.read_bytes())
    elif how == "swap":
        _swap(path, other)
    else:
        for foreign in sorted(stranger.rglob(path.name))[:1]:
            shutil.copy(foreign, path)


def _change_session(path, how, rng, *, other, stranger):
    if how in ("drop", "damage"):
        shutil.rmtree(path)
    elif how == "repeat":
        shutil.copytree(path, path.with_name(f"{path.name} copy{rng.integers(1e9)}"))
    elif how == "swap":
        _swap(path, other)
    else:
        shutil.copytree(next(stranger.glob("sessions/*_A")), path, dirs_exist_ok=True)


def _restore_part(folder, earlier, rng):
    """Bring back one log, or the sessions, from a backup. Return which."""
    path = folder / rng.choice(["log.jsonl", "log.copy.jsonl", "sessions"])
    if path.name == "sessions":
        for session in (earlier / "sessions").iterdir():
            if not (path / session.name).exists():
                shutil.copytree(session, path / session.name)
    elif not path.is_dir():
        shutil.copy(earlier / path.name, path)
    return path


def _swap(path, other):
    if other != path:
        aside = path.rename(path.with_name("aside"))
        other.rename(path)
        aside.rename(other)


def _spoil(data, rng):
    """Change one byte, or cut the data short, or leave nothing."""
    at = rng.integers(max(len(data), 1))
    changed = data[:at] + bytes([rng.choice(list(b"019aAB \0"))]) + data[at + 1 :]
    return [changed, changed, data[:at], b""][rng.integers(4)]
