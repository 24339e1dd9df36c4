import numpy as np
import pytest

from acquire_deconv import InputError, io

EXPECTED = [[0.5, 1, -0.25], [2, 1e-3, 3]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "psf.csv").write_bytes(text.encode(encoding))
    return io.read(tmp_path / "psf.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,-0.25\n2,1e-3,3",
        "0.5, 1, -0.25\r\n2, 1E-03, 3\r\n",
        "# PSF, in µm\n  0.5   1  -0.25\n\n  2  0.001  3\n",
        "sep=;\n0,5;1;-0,25;\n2;1,0E-03;3;\n;;;\n",
        "0,5\t1\t-0,25\r2\t0,001\t3\r",
        "0,5 1 -0,25\n2 0,001 3\n",
        '"0,5","1","-0,25"\n"2","0,001","3"\n',
        ",,,\n,0.5,1,-0.25\n,2,0.001,3\n",
    ],
)
def test_spellings_of_one_table(tmp_path, text, encoding):
    image = read(tmp_path, text, encoding)
    np.testing.assert_array_equal(image.data, EXPECTED)
    assert (image.axes, image.notes) == ("YX", ())


@pytest.mark.parametrize(
    "text",
    [
        "Measured PSF; bead 3\nX0,X1,X2\n0.5,1,-0.25\n2,0.001,3",
        ",0,1,2\n0,0.5,1,-0.25\n1,2,0.001,3",
        "0,1,2\n0.5,1,-0.25\n2,0.001,3",
        '"","V1","V2","V3"\n"1",0.5,1,-0.25\n"2",2,0.001,3',
        "top,0.5,1,-0.25\nbottom,2,0.001,3",
    ],
)
def test_labels_are_dropped_with_a_note(tmp_path, text):
    image = read(tmp_path, text)
    np.testing.assert_array_equal(image.data, EXPECTED)
    assert image.notes


def test_column_numbers_above_counts_are_labels(tmp_path):
    image = read(tmp_path, "0,1,2,3,4\n3,20,41,19,2\n9,80,150,77,8")
    np.testing.assert_array_equal(image.data, [[3, 20, 41, 19, 2], [9, 80, 150, 77, 8]])
    assert "headings" in image.notes[0]


@pytest.mark.parametrize(
    "rows", [[[1, 2, 3], [2, 4, 6]], [[1, 2, 1]], [[1], [2], [1]], np.arange(15).reshape(3, 5)]
)
def test_small_whole_numbers_are_not_labels(tmp_path, rows):
    text = "\n".join(",".join(map(str, row)) for row in rows)
    np.testing.assert_array_equal(read(tmp_path, text).data, rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n7,8,9", "line 2 has 2 values"),
        ("1,2,3\n4,,6\n7,8,9", "line 2, value 2: '' is not a number"),
        ("#DIV/0!,5,3\n4,5,6", "line 1, value 1: '#DIV/0!' is not a number"),
        ("1,234\t5\n6\t7", "decimals or thousands"),
        ("20\t1.500\n6\t7", "line 1: the point in '1.500' could mark decimals or thousands"),
        ("1.234;0,5\n6;7", "decimals or thousands"),
        ("0,25\n0,5\n0,25", "two values or one"),
        ("only words\nhere", "no numbers"),
    ],
)
def test_doubtful_tables_are_refused_by_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
