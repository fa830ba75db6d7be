"""Small clean files, and the ways in which programs save a table."""

import re

INSTRUMENT = """\
name = "Prüfstand 3"
pressure_atm = 2.0

[grid]
shape = [4, 8]
x_cm = [-5.0, 5.0]
y_cm = [-2.0, 2.0]

[beams]
file = "beams.csv"

[lines]
species = "H2O"
file = "lines.csv"
"""
BEAMS = "x0,y0,x1,y1\n-7.5,-1.375,7.5,-1.375\n0.625,-7,0.625,7\n-3,-4,3,4\n"
SEGMENTS = [[-7.5, -1.375, 7.5, -1.375], [0.625, -7, 0.625, 7], [-3, -4, 3, 4]]
LINES = """\
feature,wavenumber,strength,lower_energy
7444.36,7444.3518,2.18e-23,1774.7503
7185.60,7185.5973,5.931e-22,1045.0578
7444.36,7444.3706,1.863e-23,1806.6694
"""


def par_record(wavenumber, strength, energy, molecule=1, isotopologue="1"):
    """A line in HITRAN's 160-character format."""
    start = f"{molecule:2}{isotopologue}{wavenumber:12.6f}{strength:10.3E} 1.000E-01.05000.300"
    return f"{start}{energy:10.4f}0.70-.010000".ljust(159) + "0\n"


PAR = "".join(
    par_record(*line)
    for line in [
        (7185.40, 5e-23, 447.0),
        (7185.59, 2e-22, 1045.0),
        (7185.60, 6e-22, 1045.0),
        (7185.61, 1e-21, 100.0, 2),
        (7185.62, 1e-30, 1045.0),
        (7185.63, 1e-24, 900.0, 1, "2"),
        (7444.35, 2e-23, 1775.0),
        (7500.00, 2e-23, -1.0),
    ]
)


def _cells(text, change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


def _header(text, change):
    header, _, rows = text.partition("\n")
    return f"{change(header)}\n{rows}"


def _european(text, delimiter):
    return text.replace(",", delimiter).replace(".", ",")


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows code page": lambda text: f"Prüfstand 3 bei 20 °C\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": lambda text: text.rstrip(),
    "aligned with spaces": lambda text: text.replace(",", "    "),
    "space after commas": lambda text: text.replace(",", ", "),
    "semicolons": lambda text: text.replace(",", ";"),
    "semicolons and decimal commas": lambda text: _european(text, ";"),
    "tabs and decimal commas": lambda text: _european(text, "\t"),
    "Excel's sep line": lambda text: "sep=;\n" + _european(text, ";"),
    "quoted": lambda text: _cells(text, lambda cells: (f'"{cell}"' for cell in cells)),
    "upper case": lambda text: _header(text, str.upper),
    "reordered columns": lambda text: _cells(text, reversed),
    "title": lambda text: f"Burner 3, run of 2025-03-01,,\n\n{text}",
    "comments": lambda text: f"% from MATLAB\n{text}# the end\n",
    "NumPy's commented header": lambda text: f"# {text}",
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "empty last columns": lambda text: text.replace("\n", ",,\n"),
    "typographic minus": lambda text: re.sub(r"(?<![eE\d])-", "−", text),
    "LabVIEW's header": lambda text: (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n\n"
        + text.replace(",", "\t")
    ),
}
