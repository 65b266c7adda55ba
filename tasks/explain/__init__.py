"""One policy, explained to an auditor as a page and a workbook."""
