"""The book on which whole closes are timed."""

import re

from thiele.tasks.sample.company import write_sample


def write_book(folder, policies):
    """The sample company without those analyses that would hide the costs to be measured."""
    path = write_sample(folder, policies)
    analyses = "analyses: {moments: true, forward_rates: false}\n"
    path.write_text(re.sub(r"^analyses:\n( .*\n)+", analyses, path.read_text(), flags=re.MULTILINE))
    return path
