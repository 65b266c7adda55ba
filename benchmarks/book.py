"""The book on which whole closes are timed."""

import re

from thiele.tasks.sample.company import write_sample
from thiele.tasks.sample.templates import TEMPLATES


def write_book(folder, policies):
    """The sample company without those products and analyses that would hide the costs to be measured."""
    path = write_sample(folder, policies, [t for t in TEMPLATES if t not in ("with_profit", "unit_linked")])
    analyses = "analyses: {moments: true, forward_rates: false}\n"
    path.write_text(re.sub(r"^analyses:\n( .*\n)+", analyses, path.read_text(), flags=re.MULTILINE))
    return path
