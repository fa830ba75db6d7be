"""Checks as text, JSON and JUnit XML."""

import json
import math
from pathlib import Path
from xml.etree import ElementTree

from sim_device.scenario import Scenario
from sim_device.verify.record import Record
from sim_device.verify.scoring import Check
from tasstream.errors import UserError
from tasstream.formats.text import printable

FORMAT_VERSION = 1
_STARTS = ('{\n  "format_version"', "<?xml")


def prepare(json_file: Path | None, junit: Path | None) -> None:
    """Fail now rather than after the trial, and empty old reports, so that none outlives it."""
    if json_file and junit and json_file.resolve() == junit.resolve():
        raise UserError("--json and --junit name the same file; give each its own")
    reports = [
        (path, start) for path, start in zip((json_file, junit), _STARTS, strict=True) if path
    ]
    for path, start in reports:
        if path.is_file():
            with path.open(errors="replace") as file:
                if file.read(len(start)) not in ("", start):
                    raise UserError(f"{path} exists and is not a report; choose another name")
    for path, _ in reports:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("")
        except OSError as error:
            raise UserError(
                f"cannot write {path}: {error.strerror}; choose another place"
            ) from None


def _verdict(check: Check) -> str:
    value = f"{check.value:.4g}"
    if math.isnan(check.value):
        value = "not measured"
    elif math.isinf(check.value) and not check.name.endswith(("error", "ratio")):
        value = "never"
    words = f"{value}, {'at least' if check.at_least else 'at most'} {check.limit:g}"
    return printable(f"{words} ({check.detail})" if check.detail else words)


def as_text(scenario: Scenario, checks: list[Check]) -> str:
    width = max(len(check.subject) for check in checks)
    lines = [
        f"{'ok  ' if check.passed else 'MISS'}  {check.subject:{width}}  {check.name:21}  "
        + _verdict(check)
        for check in checks
    ]
    misses = sum(not check.passed for check in checks)
    outcome = f"missed {misses} of {len(checks)}" if misses else f"passed all {len(checks)}"
    return "\n".join([*lines, f"{printable(scenario.name)}: {outcome} checks"])


def as_json(scenario: Scenario, record: Record, checks: list[Check]) -> str:
    report = {
        "format_version": FORMAT_VERSION,
        "scenario": scenario.name,
        "rate": scenario.rate,
        "seed": scenario.seed,
        "passed": all(check.passed for check in checks),
        "frames": int(record.owed.sum()),
        "fields": int(record.answered.sum()),
        "checks": [
            {
                "subject": check.subject,
                "name": check.name,
                "value": float(check.value) if math.isfinite(check.value) else None,
                "at_least" if check.at_least else "at_most": float(check.limit),
                "passed": check.passed,
                "detail": check.detail,
            }
            for check in checks
        ],
    }
    return json.dumps(report, indent=2) + "\n"


def as_junit(scenario: Scenario, checks: list[Check]) -> str:
    name = printable(scenario.name)
    counts = {"tests": str(len(checks)), "failures": str(sum(not c.passed for c in checks))}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(
        root, "testsuite", counts, name=name, errors="0", time=f"{scenario.duration_s}"
    )
    for check in checks:
        title = f"{check.subject}: {check.name}"
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=title)
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=_verdict(check))
        ElementTree.SubElement(case, "system-out").text = _verdict(check)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
