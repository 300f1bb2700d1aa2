import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.core.errors import DataError
from rtsource.io.tables import read_table, write_table

TSV = "eeg\tonset\tmood\na.edf\t1.5\tsad one\nb.edf\t-1234.25\thappy\n"


def table_of(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "t.tsv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "t.tsv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TSV.replace("\n", "\r\n"),
        TSV.replace("\n", "\r"),
        TSV.replace("\t", ", "),
        "sep=;\n" + TSV.replace("\t", ";").replace("1.5", "1,5").replace("1234.25", "1.234,25"),
        TSV.replace("-1234", "−1,234").replace("sad one", "sad\xa0one"),
        "Trials\t\t\n\nExported\ttoday\n" + TSV + "\t\t\nTotal\t-1232.75\t\n",
        TSV.replace("\n", "\t\n").replace("onset", " ONSET "),
        "```\n# a remark\n" + TSV + "```",
    ],
    ids=range(8),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    table = table_of(tmp_path, text)
    assert table.numbers("onset").tolist() == [1.5, -1234.25]
    assert table.texts("mood") == ["sad one", "happy"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_windows_encodings_are_read(tmp_path, encoding):
    assert table_of(tmp_path, TSV.replace("happy", "gêné"), encoding).texts("mood")[1] == "gêné"


@pytest.mark.parametrize("cell", ["1,500", "#REF!", "", "inf", "about 3", "1_0"])
def test_a_doubtful_number_is_refused_by_its_line_and_column(tmp_path, cell):
    with pytest.raises(DataError, match=f"line 2, column onset: '{cell}'"):
        table_of(tmp_path, TSV.replace("1.5", cell)).numbers("onset")


def test_missing_numbers_are_nan_where_allowed(tmp_path):
    table = table_of(tmp_path, TSV.replace("1.5", "n/a"))
    assert np.isnan(table.numbers("onset", allow_missing=True)[0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TSV.replace("onset", "onsets"), "Did you mean 'onsets'"),
        (TSV.replace("happy", "happy\textra"), "line 3: it has 4 cells"),
        (TSV.replace("sad", '"sad'), "quotation mark"),
        ("eeg\tonset\n", "no rows"),
        ("\n\n", "empty"),
        ("PK\x03\x04\x14\0\x06\0\x08\0\0\0!", "workbook"),
    ],
)
def test_an_unusable_table_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        table_of(tmp_path, text, required=["onset"])


@pytest.mark.parametrize("text", ["0.5\n-1.25\n", "bold\n0.5\n-1.25", "left amygdala\n0,5\n-1,25"])
def test_one_column_is_read_with_or_without_a_name(tmp_path, text):
    table = table_of(tmp_path, text, header=None)
    assert table.numbers(table.columns[0]).tolist() == [0.5, -1.25]


@pytest.mark.parametrize("spelling", ["HAPPY", "happy."])
def test_a_class_spelt_in_two_ways_is_refused(tmp_path, spelling):
    with pytest.raises(DataError, match="line 3, column mood: 'happy' is nearly"):
        table_of(tmp_path, TSV.replace("sad one", spelling)).classes("mood")


def test_paths_are_relative_to_the_table_and_must_exist(tmp_path):
    (tmp_path / "a.edf").touch()
    with pytest.raises(DataError, match=r"line 3, column eeg: there is no file 'b\.edf'"):
        table_of(tmp_path, TSV).paths("eeg")
    assert table_of(tmp_path, TSV.replace("b.edf", ".\\a.edf")).paths("eeg")[1].is_file()


def test_formulas_are_written_as_text_and_negative_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "t.csv", ["a", "b", "c", "d"], [["=1+1", -2.5, np.nan, "-3"]])
    assert (tmp_path / "t.csv").read_text("utf-8") == "a,b,c,d\n'=1+1,-2.5,,-3\n"


@given(st.lists(st.text("a =+'\",;\t\n", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_text_is_read_back_as_it_was_written(tmp_path_factory, texts):
    for name in ("t.csv", "t.tsv"):
        path = tmp_path_factory.getbasetemp() / name
        write_table(path, ["n", "text"], enumerate(texts))
        assert read_table(path).texts("text") == texts


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("word", ["µV", "Müller", "8–13 Hz", "37 °C", "été", "“quoted”", "Søren"])
@pytest.mark.parametrize("n_rows", [1, 3000])
def test_one_word_that_is_not_ascii_comes_through_anywhere(tmp_path, encoding, word, n_rows):
    rows = "".join(f"{n / 7:.3f}\tx\r\n" for n in range(n_rows))
    table = table_of(tmp_path, f"onset\tmood\r\n{rows}9\t{word}\r\n", encoding)
    assert table.texts("mood")[-1] == word


@pytest.mark.parametrize(
    ("text", "n_rows"),
    [
        ("subject,eeg\nAnn,a.edf\nSum,s.edf\n", 2),
        ("subject,score\nAnn,3\nBo,4\nTotal,9\n", 3),
        ("subject,score\nAnn,3\nBo,4\nTotal,7\n", 2),
        ("#N/A,2\n1,2\n#WERT!,3\n", 3),
        ("1,,\n1,2,3\n4,5,6\n", 3),
    ],
)
def test_no_row_is_dropped_but_true_totals(tmp_path, text, n_rows):
    assert len(table_of(tmp_path, text, header=None).rows) == n_rows


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_after_megabytes_of_ascii_comes_through(tmp_path, encoding):
    text = "onset\tmood\n" + f"1\t{'x' * 999}\n" * 2200 + "2\tgêné\n"
    assert table_of(tmp_path, text, encoding).texts("mood")[-1] == "gêné"
