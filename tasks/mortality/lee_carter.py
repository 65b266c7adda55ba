"""Makes a study, and writes its folder whole or not at all."""

from pathlib import Path

from thiele.tasks.destination import drafted, write_summary
from thiele.tasks.mortality.basis import pieces
from thiele.tasks.mortality.population import read_population
from thiele.tasks.mortality.report import report_of
from thiele.tasks.mortality.request import Request
from thiele.tasks.mortality.study import Study, study_of
from thiele.tasks.mortality.tables import summary, tables_of
from thiele.tasks.report.page import write_page
from thiele.tasks.spreadsheets import write_csv

PAGE = "lee-carter.html"
SUMMARY = "lee-carter.json"


def lee_carter(request: Request, folder: Path) -> Study:
    study = study_of(request, read_population(request))
    with drafted(folder, list(request.files.values()), SUMMARY) as draft:
        for name, table in tables_of(study).items():
            write_csv(table, draft / name, digits=12)
        for name, text in pieces(study, folder.resolve().name).items():
            (draft / name).write_text(text, "utf-8", newline="\n")
        write_page(report_of(study), draft / PAGE)
        write_summary(draft / SUMMARY, summary(study))
    return study
