"""Tests of a host program against scripts: `pytest examples/pytest`."""

import pytest
from gate import admit


def test_a_known_badge_opens_the_gate(reader):
    with reader("badge.script") as port:
        assert admit(port, allowed={0x12345678}) == 0x12345678


def test_a_gate_that_stays_shut_fails(reader):
    failure = pytest.raises(pytest.fail.Exception, match="line 10: host set_output")
    with failure, reader("badge.script") as port:
        admit(port, allowed=set())


def test_an_error_of_the_host_comes_with_what_tagwire_saw(reader):
    with pytest.raises(KeyError, match="interrupted"), reader("badge.script"):
        raise KeyError("badge")


def test_a_mistake_in_a_script_names_its_line(reader, tmp_path):
    script = tmp_path / "slip.script"
    script.write_text("tagwire script 1\nprotocol rmxx1\n---\nhost get_srn\n")
    with pytest.raises(pytest.fail.Exception, match="line 4"), reader(script):
        pass
