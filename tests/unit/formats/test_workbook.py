import io

import openpyxl
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import workbook
from nova_vnf_scheduler.formats.importers.cables import import_cables
from nova_vnf_scheduler.formats.importers.table import import_table
from tests.unit.formats.imports import Imported

HOSTS = [["Our hosts"], [], ["Host", "Rack", "Uplink (Gbit/s)"], ["h1", 1, 25.0], ["h2", None, 2.5]]


def saved(edit=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_merged_cells_and_leading_zeros_read_as_they_look():
    def edit(book):
        book["Hosts"].merge_cells("A1:C1")
        book["Hosts"].merge_cells("B4:B5")
        book["Hosts"]["B4"].number_format = "00"

    book = workbook.read_workbook(saved(edit, Hosts=HOSTS), "f")
    assert Imported(import_table, book).tree == "01(h1:25 h2:2.5)"


def test_each_importer_finds_its_own_sheet():
    cables = [["From", "To", "Speed", "Note"], ["node1", "leaf1", "10G", 'a "b"\tc\nd']]
    data = saved(Notes=[["Read me", "first"]], Cables=cables, Hosts=HOSTS[:4])
    assert Imported(import_cables, workbook.read_workbook(data, "f")).tree == "leaf1(node1:10)"
    imported = Imported(import_table, workbook.read_workbook(data, "f"))
    assert imported.tree == "1(h1:25)"
    assert 'Read the sheet "Hosts", and not: Notes, Cables' in imported.report


def test_of_two_sheets_alike_one_must_be_named():
    data = saved(East=HOSTS[:4], West=[HOSTS[2], ["h7", "r7"]])
    with pytest.raises(errors.InvalidInput, match="sheets East, West with --sheet"):
        Imported(import_table, workbook.read_workbook(data, "f"))
    assert Imported(import_table, workbook.read_workbook(data, "f", "west")).tree == "r7(h7)"
    with pytest.raises(errors.InvalidInput, match='did you mean "West"'):
        workbook.read_workbook(data, "f", "wset")


def test_a_formula_with_no_result_is_not_taken_for_a_blank():
    book = workbook.read_workbook(saved(Hosts=[*HOSTS[:4], ["h2", 1, "=C4"]]), "f")
    with pytest.raises(errors.InvalidInput, match=r'f, sheet "Hosts", line 5: .* formula'):
        Imported(import_table, book)


@pytest.mark.parametrize("limit", ["MAX_CELLS", "MAX_UNPACKED"])
def test_a_workbook_past_a_limit_is_refused(limit, monkeypatch):
    monkeypatch.setattr(workbook, limit, 10)
    with pytest.raises(errors.InvalidInput, match="the limit of"):
        workbook.read_workbook(saved(Hosts=HOSTS), "f")


def test_a_damaged_workbook_is_refused():
    with pytest.raises(errors.InvalidInput, match="f: not an xlsx workbook"):
        workbook.read_workbook(saved(Hosts=HOSTS)[:-50], "f")
