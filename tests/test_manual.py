"""The quickest pages of the manual print what they show. scripts/check_manual.py runs all of them."""

import runpy

import pytest
from commands import ROOT

with_real_output = runpy.run_path(str(ROOT / "scripts/check_manual.py"))["with_real_output"]


@pytest.mark.parametrize("name", ["README.md", "docs/recipes/debonded-fibres.md", "docs/recipes/mesh.md"])
def test_a_page_shows_what_its_commands_print(name, tmp_path):
    page = (ROOT / name).read_text()
    assert "```text" in page
    assert with_real_output(page, tmp_path) == page


def test_the_recipe_for_voids_has_the_example_that_the_readme_runs():
    example = (ROOT / "examples/ply-with-voids.toml").read_text()
    assert f"```toml\n{example}```" in (ROOT / "docs/recipes/voids.md").read_text()


def test_stale_output_is_found(tmp_path):
    page = "Save `a.txt`:\n\n```csv\nfirst\n\nE = 2\n```\n\n```sh\ncat a.txt\n```\n\n```text\nE = {}\n```\n"
    assert with_real_output(page.format(3), tmp_path) == page.format(2)


@pytest.mark.parametrize("block", ["sh\nfalse\ntrue", "python\n1 / 0", "toml\neta = 0.1"])
def test_a_block_that_fails_or_cannot_be_run_is_refused(block, tmp_path):
    with pytest.raises(ValueError, match="this block"):
        with_real_output(f"Text.\n\n```{block}\n```\n", tmp_path)
