"""A program that was written against a release keeps working."""

import json
import runpy

import pytest
from helpers import REFERENCE

RECORDER = runpy.run_path(str(REFERENCE / "record_interface.py"))


@pytest.mark.parametrize("part", RECORDER["PARTS"], ids=lambda part: part.__name__)
@pytest.mark.parametrize("path", sorted(REFERENCE.glob("interface-*.json")), ids=lambda p: p.stem)
def test_the_released_interface_is_whole(path, part):
    released, now = json.loads(path.read_text())[part.__name__], RECORDER["describe"](part)
    assert len(released) > 10 and [name for name in released if name not in now] == []
    for name, arguments in released.items():
        assert {key: now[name].get(key) for key in arguments} == arguments, name
        added = {key: value for key, value in now[name].items() if key not in arguments}
        assert [key for key, (_, default) in added.items() if default is None] == [], name
