import pytest

from fairamp_hil.errors import RigError
from fairamp_hil.remote.rigfile import read_ports
from fairamp_hil.rigs import open_rig
from hil.tethered import plan_of, write_site

PLAIN = '# Süd\n"Büro" = "/dev/ttyACM0"\n"line.1" = "COM4"\n'


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace('"line.1"', "line.1").replace("COM4", " COM4 ").encode(),
        f"format = 1\n[nodes]\n{PLAIN}".encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    path = tmp_path / "rig.toml"
    path.write_bytes(data)
    assert read_ports(path) == {"Büro": "/dev/ttyACM0", "line.1": "COM4"}


def test_a_process_is_named_in_any_letter_case(tmp_path):
    (tmp_path / "rig.toml").write_text('a = "MicroPython"\nb = "MicroPython"')
    assert read_ports(tmp_path / "rig.toml") == {"a": "micropython", "b": "micropython"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bay1 = /dev/ttyACM0", r"not TOML: .*line 1"),
        ('format = 2\nbay1 = "COM4"', "format 2 is not one that this fairamp reads"),
        ("bay1 = 4", '"bay1" needs a port in quotes'),
        ('bay1 = ""', '"bay1" needs a port in quotes'),
        ('bay1 = "COM4"\nbay2 = "COM4"', "one port of its own"),
        ('bay1 = "COM4"\n[nodes]\nbay1 = "COM5"', "one port of its own"),
        ("format = 1", "names no node"),
        ('Garages = "COM4"', '"Garages" is no node of this plan. Did you mean "garage"?'),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, cause):
    path = tmp_path / "rig.toml"
    path.write_text(text)
    specs = plan_of(write_site(tmp_path)).nodes
    with pytest.raises(RigError, match=f"rig.toml: .*{cause}"), open_rig(str(path), specs, 0):
        pass


def test_an_unknown_rig_is_told_the_choices():
    with pytest.raises(RigError, match="virtual, micropython or"), open_rig("micropyton", (), 0):
        pass
