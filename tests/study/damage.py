"""What can befall a study's folder."""

import shutil


def damage(folder, rng, strangers):
    """Damage, drop, repeat, swap or replace one line, file or session. Return what was done."""
    files = sorted(p for p in folder.rglob("*") if p.is_file() and p.parent.name != "locks")
    sessions = sorted((folder / "sessions").iterdir())
    how = str(rng.choice(["damage", "drop", "repeat", "swap", "replace"]))
    what = str(rng.choice(["line", "line", "file", "file", "session"]))
    if what == "line":
        path = rng.choice(
            [p for p in files if p.suffix in (".jsonl", ".json")][: rng.choice([2, 99])]
        )
        path.write_bytes(b"".join(_change_lines(path.read_bytes().splitlines(True), how, rng)))
        return f"{how} a line of {path.relative_to(folder)}"
    path = rng.choice(files if what == "file" else sessions)
    alike = sessions if path.is_dir() else [p for p in files if p.suffix == path.suffix]
    other = rng.choice(alike)
    if how == "drop" or (how == "damage" and path.is_dir()):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    elif how == "damage":
        path.write_bytes(_spoil(path.read_bytes(), rng))
    elif how == "repeat" and path.is_dir():
        shutil.copytree(path, path.with_name(f"{path.name} copy{rng.integers(1e9)}"))
    elif how == "repeat":
        path.write_bytes(2 * path.read_bytes())
    elif how == "swap" and other != path:
        aside = path.rename(folder / "aside")
        other.rename(path), aside.rename(other)
    elif how == "replace" and (
        foreign := sorted(strangers.rglob("*_A" if path.is_dir() else path.name))
    ):
        (shutil.copytree if path.is_dir() else shutil.copy)(
            foreign[0], path, **{"dirs_exist_ok": True} if path.is_dir() else {}
        )
    return f"{how} {path.relative_to(folder)}"


def _change_lines(lines, how, rng):
    first, second = rng.integers(max(len(lines), 1), size=2)
    if not lines:
        return lines
    if how == "swap":
        lines[first], lines[second] = lines[second], lines[first]
    else:
        changed = {"drop": b"", "repeat": 2 * lines[first], "replace": lines[second]}
        lines[first] = changed.get(how, _spoil(lines[first].rstrip(), rng) + b"\n")
    return lines


def _spoil(data, rng):
    at = rng.integers(max(len(data), 1))
    changed = data[:at] + bytes([rng.choice(list(b"019aAB \0"))]) + data[at + 1 :]
    return [changed, changed, data[:at], b""][rng.integers(4)]
