"""Complete the `meta` object of a result."""

from collections.abc import Mapping

from hep_pileup._analysis.findings import Findings
from hep_pileup._data.tables import Outcome
from hep_pileup._data.tally import Tally, files_behind
from hep_pileup._errors import warn
from hep_pileup._formats.files import option_files
from hep_pileup._formats.sample_file import FORMAT_VERSION
from hep_pileup._version import __version__


def with_provenance(
    findings: Findings, command: str, tally: Tally, given: Mapping[str, object]
) -> Outcome:
    """Add the inputs and the keywords as `given`, and issue the notes as warnings."""
    warn(*findings.notes)
    settings = {key: value for key, value in given.items() if key != "progress"}
    meta = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "events": tally.cells.total,
        "effective_events": tally.cells.effective,
        **findings.meta,
        "settings": settings | dict(findings.resolved),
        "fill": tally.settings,
        "inputs": tally.inputs,
        "skipped": tally.skipped,
        "files_read": list(dict.fromkeys([*files_behind(tally), *option_files(given)])),
        "warnings": [*tally.warnings, *findings.notes],
    }
    return findings.outcome(meta)
