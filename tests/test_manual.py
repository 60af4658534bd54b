"""The manual: its links, its length, and its guides' commands, run as they are written."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MOST_WORDS = 28_000


def blocks(guide, language):
    text = (ROOT / f"docs/guides/{guide}.md").read_text()
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in PAGES) <= MOST_WORDS


@pytest.mark.parametrize(
    ("guide", "example"),
    [("fly-a-route", "inspection.toml"), ("test-on-firmware", "campaigns/arducopter_route.toml")],
)
def test_a_guide_shows_its_example_as_it_is(guide, example):
    (shown,) = blocks(guide, "toml")
    assert shown in (ROOT / "examples" / example).read_text()


def follow(commands, folder):
    (folder / "examples").symlink_to(ROOT / "examples")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        commands = commands.replace("14550", str(free.getsockname()[1]))
    done = subprocess.run(
        ["bash", "-ec", f"trap 'jobs -p | xargs -r kill' EXIT\n{commands}"],
        cwd=folder,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def flown_route(tmp_path_factory):
    """The plan that the route's guide makes, and what its commands say."""
    folder = tmp_path_factory.mktemp("route")
    return folder / "inspection.uaro", follow("".join(blocks("fly-a-route", "sh")), folder)


def test_the_routes_commands_work(flown_route):
    assert "The guarantee held" in flown_route[1]


@pytest.mark.parametrize(
    ("guide", "said"),
    [
        ("deploy", "4 of 4 flights on the model keep the guarantee"),
        ("learn-from-a-log", "Wrote second.uaro"),
    ],
)
def test_the_commands_that_go_on_from_the_routes_plan_work(guide, said, flown_route, tmp_path):
    """Each begins with the command that made that plan, which is not run again."""
    planning, commands = "uaro plan examples/inspection.toml -o", "".join(blocks(guide, "sh"))
    assert commands.startswith(planning) and blocks("fly-a-route", "sh")[0].startswith(planning)
    assert said in follow(commands.replace(planning, f"cp '{flown_route[0]}'"), tmp_path)


def test_the_problems_commands_work(tmp_path):
    assert "The guarantee holds" in follow("".join(blocks("state-a-problem", "sh")), tmp_path)
