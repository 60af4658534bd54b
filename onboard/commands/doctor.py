"""`uaro doctor`: checks the toolchain and the link. In a bundle, it is the self-test."""

import argparse
import dataclasses
from collections.abc import Callable

from firmware_bridge.url import parse_url
from onboard import checkup
from onboard.bundle.layout import running_bundle
from onboard.checkup import Check
from onboard.commands.fly import add_link_arguments, link_options
from uaro.shell.command import Answer, progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser, required=False)


def run(arguments: argparse.Namespace) -> Answer:
    link = None
    if arguments.connect is not None:
        parse_url(arguments.connect)
        link = link_options(arguments)
    checks: list[Check] = []
    with progress("Checking") as update:

        def check(name: str, how: Callable[[], str]) -> None:
            update(name)
            checks.append(checkup.run_check(name, how))

        if bundle := running_bundle():
            check("solver", lambda: checkup.recorded_answers(bundle))
        else:
            check("packages", checkup.packages)
            check("compiler", checkup.compiler)
            check("cache", checkup.cache)
            if all(item.ok for item in checks):
                check("solver", checkup.solver)
            check("optional", checkup.optional)
        if link is not None:
            check("link", lambda: checkup.link(link))
    ok = all(item.ok for item in checks)
    lines = [
        f"{'ok' if item.ok else 'FAILED':<7}{item.name:<10}"
        + item.detail.replace("\n", f"\n{'':17}")
        for item in checks
    ]
    data = {"ok": ok, "checks": [dataclasses.asdict(item) for item in checks]}
    return Answer(ok, data, "\n".join(lines))
