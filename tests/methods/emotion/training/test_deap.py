import pickle
import struct

import numpy as np
import pytest
from scipy.io import savemat

from rtsource.core.errors import DataError
from rtsource.methods.emotion.training.deap import find_people, read_person
from rtsource.methods.emotion.training.trials import read_trials
from tests.commands import refusal
from tests.methods.emotion.people import write_dat


@pytest.fixture
def small(person):
    return {"data": person["data"][:4], "labels": person["labels"][:4].copy()}


def python_2_pickle(arrays):
    """Python 2 wrote an array's bytes as text, which Python 3 cannot write."""

    def text(raw):
        return b"T" + struct.pack("<i", len(raw)) + raw

    def array(values):
        shape = b"".join(b"J" + struct.pack("<i", length) for length in values.shape)
        return (
            b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R(K\x01("
            + shape
            + b"tcnumpy\ndtype\nU\x02f8K\x00K\x01\x87R(K\x03U\x01<NNNJ\xff\xff\xff\xffJ\xff\xff\xff"
            + b"\xffK\x00tb\x89"
            + text(values.tobytes())
            + b"tb"
        )

    return b"\x80\x02}(" + b"".join(text(k.encode()) + array(v) for k, v in arrays.items()) + b"u."


WRITERS = {
    "python_2.dat": lambda path, arrays: path.write_bytes(python_2_pickle(arrays)),
    "protocol_2.dat": write_dat,
    "protocol_5.dat": lambda path, arrays: path.write_bytes(pickle.dumps(arrays, 5)),
    "fortran.dat": lambda path, arrays: write_dat(
        path, {key: np.asfortranarray(values, ">f8") for key, values in arrays.items()}
    ),
    "transposed.dat": lambda path, arrays: path.write_bytes(
        pickle.dumps({k: v.swapaxes(0, 1).copy().swapaxes(0, 1) for k, v in arrays.items()}, 5)
    ),
    "matlab.mat": savemat,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_of_the_file_gives_the_same_arrays(name, small, tmp_path):
    WRITERS[name](tmp_path / name, small)
    found = read_person(tmp_path / name)
    np.testing.assert_array_equal(found.microvolts, small["data"][:, :32].swapaxes(1, 2))
    np.testing.assert_array_equal(found.ratings, small["labels"])


def test_a_pickle_that_would_run_code_is_refused_unrun(small, tmp_path):
    trace = tmp_path / "ran"

    class Trap:
        def __reduce__(self):
            return open, (str(trace), "w")

    write_dat(tmp_path / "s01.dat", small)
    write_dat(tmp_path / "s02.dat", small | {"labels": Trap()})
    message = refusal("train", "emotion", tmp_path, "--out", tmp_path / "model.npz")
    assert "s02.dat is refused" in message
    assert not trace.exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"labels": np.array([None])}, "array of type 'O8'"),
        ({"remark": "text"}, "other than a dictionary of arrays"),
        ({"labels": np.ones((4, 3))}, r"labels of shape \(4, 3\)"),
        ({"data": np.ones((4, 900, 40))}, r"data of shape \(4, 900, 40\)"),
    ],
)
def test_other_contents_are_named(change, cause, small, tmp_path):
    write_dat(tmp_path / "s01.dat", small | change)
    with pytest.raises(DataError, match=cause):
        read_person(tmp_path / "s01.dat")


@pytest.mark.parametrize("name", ["protocol_2.dat", "matlab.mat"])
@pytest.mark.parametrize("n_bytes", [0, 200, 100_000])
def test_a_file_that_is_cut_short_is_refused(name, n_bytes, small, tmp_path):
    WRITERS[name](tmp_path / name, small)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:n_bytes])
    with pytest.raises(DataError, match=f"{name} is unreadable"):
        read_person(tmp_path / name)


def test_each_person_is_found_once(tmp_path):
    with pytest.raises(DataError, match="no file like s01"):
        find_people(tmp_path)
    for name in ("s02.mat", "s01.mat", "s01.dat", "._s01.dat", "notes.txt"):
        (tmp_path / name).touch()
    assert [path.name for path in find_people(tmp_path).values()] == ["s01.dat", "s02.mat"]


def test_a_trial_starts_after_its_baseline_and_is_high_above_five(small, tmp_path):
    small["labels"][:, 0] = 5, 5.01, 0.5, 9
    write_dat(tmp_path / "s01.dat", small)
    found = read_trials(tmp_path)
    assert [t.classes.get("valence") for t in found.trials] == ["low", "high", None, "high"]
    assert "s01.dat trial 3 (0.5)" in found.notes[0]
    second = found.trials[1]
    volts = second.source.open().crop(second.start_s, second.stop_s).volts()
    np.testing.assert_allclose(volts, 1e-6 * small["data"][1, :32, 384:].T)
