import re
from pathlib import Path

from PIL import Image


def test_the_demo_lowers_the_error_and_draws_its_picture(cli):
    out = cli("demo").out
    before, after = map(float, re.findall(r"Relative error \w+: +([\d.]+)", out))
    assert after < 0.8 * before
    with Image.open("acquire-deconv-demo.png") as picture:
        assert picture.width > 2 * picture.height > 600


def test_the_demo_does_not_replace_a_picture_of_the_users(refused):
    Image.new("L", (4, 4)).save(Path("acquire-deconv-demo.png"))
    assert "--overwrite" in refused("demo")
