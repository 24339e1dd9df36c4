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
        "sep=;\n0,5;1;-0,25\n2;1,0E-03;3\n;;\n",
        "0,5\t1\t-0,25\r2\t0,001\t3\r",
        "0,5 1 -0,25\n2 0,001 3\n",
        '"0,5","1","-0,25"\n"2","0,001","3"\n',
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
        ",,,\n,0.5,1,-0.25\n,2,0.001,3\n",
        "0,5;1;-0,25;\n2;1,0E-03;3;\n;;;\n",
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
        ("12,5\n13,25\n40,75", "two values or one"),
        ("5,6,7\n,,\n8,9,4", "line 2 has only empty cells"),
        ('5\n""\n8', "line 2 has only empty cells"),
        ("1.515;1.401\n1.527;1.549", "decimals or thousands"),
        ("1 515;1 401\n1 527;1 549", "line 1, value 1: '1 515' has a thousands separator"),
        ("1\u00a0515\n1\u00a0527", "thousands separator"),
        ("x,counts\n1,5\n2,7\n4,6\n8,5", "not evenly spaced"),
        ("counts,x\n5,1\n7,2\n6,3", "not evenly spaced"),
        ("#N/A\n5\n7", "line 1, value 1"),
        ("only words\nhere", "no numbers"),
    ],
)
def test_doubtful_tables_are_refused_by_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1", [[1, 2, 1], [2, 4, 2], [1, 2, 1]]),
        ("0\n5.5\n7.5\n9.0", [[5.5], [7.5], [9]]),
        (",0\n0,5\n1,7\n2,4", [[5], [7], [4]]),
        ("0\n0.25\n0.5\n0.25\n0", [[0], [0.25], [0.5], [0.25], [0]]),
    ],
)
def test_what_may_be_pandas_s_header_comes_with_a_note(tmp_path, text, values):
    image = read(tmp_path, text)
    np.testing.assert_array_equal(image.data, values)
    assert "line 1" in image.notes[0]


def test_below_a_heading_no_row_is_taken_for_one(tmp_path):
    image = read(tmp_path, "X0,X1,X2\n0,1,2\n0.1,4,2\n0.2,1,7")
    np.testing.assert_array_equal(image.data, [[0, 1, 2], [0.1, 4, 2], [0.2, 1, 7]])


@pytest.mark.parametrize("between", ["# New slice\n", "\n"])
def test_equal_blocks_are_planes_and_others_one_plane_with_a_note(tmp_path, between):
    image = read(tmp_path, between.join(["1 2\n3 4\n", "5 6\n7 8\n", ""]))
    assert image.axes == "ZYX"
    np.testing.assert_array_equal(image.data, np.arange(1, 9).reshape(2, 2, 2))
    uneven = read(tmp_path, between.join(["9 2 1\n3 4 1\n", "5 6 1\n"]))
    assert uneven.data.shape == (3, 3)
    assert "line 4" in uneven.notes[0]


def test_a_column_of_positions_gives_a_profile_and_its_step(tmp_path):
    counts = [50, 53, 90, 47, 41]
    rows = "".join(f"{n * 0.1234:.3f},{count}\n" for n, count in enumerate(counts))
    image = read(tmp_path, "Distance_(microns),Gray_Value\n" + rows)
    assert (image.axes, image.data.tolist()) == ("X", counts)
    assert image.spacing == pytest.approx((0.1234,), rel=2e-3)
    assert read(tmp_path, rows).data.tolist() == counts
    several = read(tmp_path, "x (nm),red,green\n0,5,1\n50,7,2\n100,6,9")
    assert (several.axes, several.spacing) == ("CX", (0.05,))
    assert several.data.tolist() == [[5, 7, 6], [1, 2, 9]]
