"""The docs say what the code does."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_options_page_is_current():
    page = runpy.run_path(str(ROOT / "scripts" / "options_page.py"))["page"]
    assert (ROOT / "docs" / "options.md").read_text() == page()


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {name}#{anchor}"


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(spark, page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S))
    names = {"spark": spark}
    exec(code.replace('"docs/', f'"{ROOT}/docs/'), names)
    assert len(names["result"].seeds) == 2


def test_the_readme_shows_what_the_command_prints(cli, graphs):
    shown = re.search(
        r"```console\n\$ icm-spark (.*?)\n(.*?)```", (ROOT / "README.md").read_text(), re.S
    )
    done = cli(*(graphs / word if word.endswith(".txt") else word for word in shown[1].split()))
    assert " ".join(shown[2].split()) in " ".join(done.out.split())


def test_the_tutorial_prints_what_it_shows(cli, tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "tutorial_data.py"))["main"](tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text().replace("\\\n", " ")
    # The shared JVM has its own working folder, so it needs whole paths.
    files = re.compile(r"\b(\w+\.(?:csv|html|toml)|learned|plan)\b")
    job = re.search(r"```toml\n(.*?)```", page, re.S)[1]
    (tmp_path / "select.toml").write_text(files.sub(rf"{tmp_path}/\1", job))
    steps = re.findall(r"^\$ icm-spark (.*)\n(.*)", page, re.M)
    assert len(steps) == 4
    for line, printed in steps:
        done = cli(*shlex.split(files.sub(rf"{tmp_path}/\1", line)))
        assert done.status == 0, done.err
        assert printed in done.out
