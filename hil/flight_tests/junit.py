"""A campaign's results as JUnit XML, which CI servers show: one test for each flight."""

from collections.abc import Sequence
from xml.etree import ElementTree

from hil.flight_tests import tally
from hil.flight_tests.trial import Result
from hil.report.markup import printable


def to_xml(name: str, results: Sequence[Result], seconds: float) -> bytes:
    """A flight that could not be flown is an error, and any other that did not pass a failure."""
    errors = sum(result.failure is not None for result in results)
    totals = {
        "name": name,
        "tests": str(len(results)),
        "failures": str(sum(not result.passed for result in results) - errors),
        "errors": str(errors),
        "time": f"{seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, skipped="0")
    for result in results:
        named = {"classname": name, "name": _text(result.trial.label)}
        case = ElementTree.SubElement(suite, "testcase", named, time=f"{result.flying_s:.3f}")
        if fault := result.fault:
            kind = "error" if result.failure else "failure"
            message = _text(fault.splitlines()[0])
            ElementTree.SubElement(case, kind, message=message).text = _text(fault)
        lines = [f"said: {tally.said(result)}", f"in truth: {tally.TRUTHS[result.truly_held]}"]
        lines += [f"margin of {margin.name}: {margin.amount}" for margin in result.margins]
        lines += [f"log: {result.log}"] * (result.log is not None)
        ElementTree.SubElement(case, "system-out").text = _text("\n".join(lines))
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml + b"\n"


def _text(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return printable(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")
