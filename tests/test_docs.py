"""`sh` and `python` examples run, `toml` ones load as profiles, and `console` ones name real flags."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

import kalep
from kalep.profile import load, options_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def indexed_under(heading):
    section = PAGES[0].read_text().split(f"\n### {heading}\n")[1].split("\n#")[0]
    return [ROOT / path for path in re.findall(r"\]\((docs/.+?)\)", section)]


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if examples(page, language)], ids=lambda page: page.name
    )


@pytest.mark.slow
@pages_with("sh")
def test_shell_examples_run(page, spawn, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "GRC_HIER_PATH": str(tmp_path),  # so that install-blocks leaves the developer's own palette alone
    }
    shell = spawn("bash", "-euo", "pipefail", "-c", "".join(examples(page, "sh")), cwd=tmp_path, env=environment)
    assert shell.wait() == 0, shell.log


@pytest.mark.slow
@pages_with("python")
def test_python_examples_run(page, spawn, tmp_path):
    python = spawn(sys.executable, "-c", "".join(examples(page, "python")), cwd=tmp_path)
    assert python.wait() == 0, python.log


@pages_with("toml")
def test_profiles_load(page, tmp_path):
    for text in examples(page, "toml"):
        (tmp_path / "link.toml").write_text(text)
        assert load("rx", str(tmp_path / "link.toml")) != load("rx")


@pages_with("console")
def test_other_commands_have_real_flags(page):
    for command, arguments in re.findall(r"\bkalep (\w+) ([^|&>#\n]*)", "".join(examples(page, "console"))):
        flags = {word[2:].removeprefix("no-").replace("-", "_") for word in shlex.split(arguments) if word[:2] == "--"}
        assert flags <= {"profile", *options_of(command)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_index_lists_each_page_once():
    assert sorted(indexed_under("Guides") + indexed_under("Reference") + indexed_under("Internals")) == PAGES[1:]


@pytest.mark.parametrize("page", indexed_under("Guides"), ids=lambda page: page.name)
def test_a_guide_opens_with_commands_that_are_run(page):
    language = "console" if page.name == "docker.md" else "sh"  # the compose rehearsal stands in for Docker
    assert re.search(r"^```(\w+)", page.read_text(), re.MULTILINE)[1] == language


def test_the_source_names_pages_that_exist():
    sources = [*ROOT.glob("[a-z]*/**/*.py"), *ROOT.glob("examples/*.toml")]
    named = {ROOT / path for source in sources for path in re.findall(r"docs/[\w-]+\.md", source.read_text())}
    assert named and named <= set(PAGES)


def test_the_public_names_are_the_documented_ones():
    assert kalep.__all__ == sorted(
        re.findall(r"^## `(\w+)\(", (ROOT / "docs" / "library.md").read_text(), re.MULTILINE)
    )
