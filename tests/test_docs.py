"""The README and the reference say what the package does."""

import re
from pathlib import Path

import pytest

import control_sofupdate as sof
from control_sofupdate import power

ROOT = Path(__file__).parents[1]


def test_the_readme_shows_its_real_output(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, output = re.findall(r"```(?:python|text)\n(.*?)```", readme, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == output


@pytest.mark.parametrize(
    "module", [sof, sof.controllers, sof.specs, sof.systems, power]
)
def test_every_public_name_has_an_example_and_a_page(module):
    reference = (ROOT / "docs/reference.rst").read_text(encoding="utf-8")
    for name in set(module.__all__) - {"systems"}:
        assert re.search(rf"^ +(\w+\.)?{name}$", reference, re.MULTILINE), name
        assert ">>>" in getattr(module, name).__doc__, name
