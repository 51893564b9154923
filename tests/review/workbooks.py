"""Workbooks in the template's form, from a few lines of text for each sheet."""

import openpyxl

import remeta

EVENTS = "Outcome,Study,Intervention events,Intervention total,Control events,Control total"
MEANS = (
    "Outcome,Study,Intervention total,Intervention mean,Intervention SD,Control total,Control mean,"
    "Control SD"
)
ESTIMATES = "Outcome,Study,Estimate,Lower 95% limit,Upper 95% limit"
TWO_MEANS = "X,A,50,10,5,50,13,5|X,B,60,20,8,60,25,8"
TWO_EVENTS = "X,A,20,100,30,100|X,B,40,210,55,205"


def cell(words):
    try:
        return float(words)
    except ValueError:
        return words or None


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for line in lines.split("|"):
            sheet.append([cell(words) for words in line.split(",")])
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def reviewed(folder, **sheets):
    return remeta.run_review(workbook(folder, **sheets))
