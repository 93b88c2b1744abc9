"""Reading cases: the same model from every honest spelling, and no silent misread."""

import codecs
import re

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from control_sofupdate import power

ACCENTS = "% Réseau de Liège, ±5 °, l'été\n"
OLD_TABLE = "mpc.bus = [\n1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;\n];"

SPELLINGS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-8": lambda text: (ACCENTS + text).encode(),
    "cp1252": lambda text: (ACCENTS + text + "% …\n").encode("cp1252"),
    "utf-16": lambda text: (ACCENTS + text).encode("utf-16"),
    "commas": lambda text: re.sub(r"(?<=\w)\t", ",", text).encode(),
    "one line": lambda text: text.replace("360;\n", "360;").encode(),
    "no semicolons": lambda text: text.replace(";\n", "\n").encode(),
    "continued": lambda text: text.replace("\t230", " ... it's kV\n230").encode(),
    "other name": lambda text: text.replace("mpc", "net").encode(),
    "script": lambda text: text.partition("\n")[2].encode(),
    "end": lambda text: (text + "end\n").encode(),
    "unused function": lambda text: (text + "function mpc = b\n" + OLD_TABLE).encode(),
    "table in comment": lambda text: ("% mpc.baseMVA = 10;\n" + text).encode(),
    "block comment": lambda text: (text + "%{\n" + OLD_TABLE + "\n%}\n").encode(),
    "octave block": lambda text: (text + "#{\n" + OLD_TABLE + "\n#}\n").encode(),
    "nested blocks": lambda text: f"{text}%{{\n #{{\n #}}\n{OLD_TABLE}\n%}}".encode(),
    "utf-16, no mark": lambda text: text.encode("utf-16-le"),
    "dos": lambda text: (text + "\x1a").encode(),
    "arithmetic": lambda text: text.replace("90.5", "100 - 19/2").encode(),
    "mixed separators": lambda text: text.replace("\t0\t0\t", "\t0,0, ").encode(),
    "struct": lambda text: text.replace("mpc.ver", "mpc = struct();mpc.ver").encode(),
    "names in a row": lambda text: (text + "mpc.gentype = {'a', 'b''s'}';").encode(),
    "script with a name": lambda text: (
        text.partition("\n")[2].replace("mpc", "net").encode()
    ),
    "helper with blocks": lambda text: (
        text + "end\nfunction y = f(x)\nif x(end)', y = 'end'; end\nend\n"
    ).encode(),
    "later table wins": lambda text: text.replace(
        "mpc.version", OLD_TABLE + "\nmpc.version"
    ).encode(),
}


def assert_same_model(grid, expected):
    assert_array_equal(grid.plant.A, expected.plant.A)
    for table in ("bus", "gen", "branch", "gencost"):
        assert_array_equal(grid.case[table], expected.case[table])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_matter(spelling, awkward_file, awkward, tmp_path):
    path = tmp_path / "réseau 1.m"
    path.write_bytes(SPELLINGS[spelling](awkward_file.read_text()))
    assert path.read_bytes() != awkward_file.read_bytes()
    assert_same_model(power.Grid(str(path)), awkward)


def test_dict_and_mat_file_give_the_same_model(awkward_file, awkward, tmp_path):
    fields = CaseFrames(str(awkward_file)).to_dict()
    assert_same_model(power.Grid(fields), awkward)
    savemat(tmp_path / "case.mat", {"mpc": fields})
    assert_same_model(power.Grid(tmp_path / "case.mat"), awkward)


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;",
        "mpc = scale_load(2, mpc);",
        "if true",
    ],
)
def test_code_after_the_data_is_refused(code, awkward_file, tmp_path):
    text = awkward_file.read_text()
    (tmp_path / "case.m").write_text(text + code + "\n")
    line = text.count("\n") + 1
    with pytest.raises(ValueError, match=rf"line {line}: .*MATLAB code.*savecase"):
        power.Grid(tmp_path / "case.m")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90.5", "90,5", "line 15: mpc.bus has a decimal comma"),
        ("90.5\t", "", "line 15: mpc.bus has a row of 12 entries after rows of 13"),
        ("90.5", "NaN", "bus table has nan in row 4, column 3"),
        ("= 100;", "= 100,5;", "baseMVA must be a positive number"),
        ("0.9;\n];", "0.9;\n", "line 11: .*a table with no end"),
        ("mpc.branch", "mpc.lines", "The case has no branch"),
        ("mpc = awkward", "[baseMVA, bus, gen, branch] = awkward", "version 1"),
    ],
)
def test_faults_are_named(old, new, message, awkward_file, tmp_path):
    (tmp_path / "case.m").write_text(awkward_file.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        power.Grid(tmp_path / "case.m")


def test_what_is_not_a_case(tmp_path):
    with pytest.raises(FileNotFoundError, match="no case file"):
        power.Grid(tmp_path / "absent.m")
    with pytest.raises(ValueError, match="No case is named 'case15000'"):
        power.Grid("case15000")
    with pytest.raises(TypeError, match="PYPOWER dict"):
        power.Grid(14)
    for name, message in [
        ("empty.m", "not a MATPOWER case"),
        ("empty.mat", "not a MAT-file"),
        ("psse.raw", r"\.m or \.mat"),
    ]:
        (tmp_path / name).touch()
        with pytest.raises(ValueError, match=message):
            power.Grid(tmp_path / name)


@pytest.mark.parametrize(
    ("table", "entry", "value", "message"),
    [
        ("bus", (1, 0), 1, "distinct"),
        ("bus", (4, 1), 7, "Bus 5 has type 7"),
        ("bus", (slice(3), 1), 1, "bus of type 2 or 3"),
        ("gen", (2, 0), 77, "Generator 3 is at bus 77"),
        ("gen", (slice(3), 7), 0, "no generator in service"),
        ("gen", (1, 5), 0, "Generator 2 needs a positive voltage"),
        ("branch", (3, 1), 77, "Branch 4 is at bus 77"),
        ("branch", (0, 3), 0, "Branch 1 has no impedance"),
        ("branch", (0, 3), np.inf, "inf in row 1, column 4"),
    ],
)
def test_bad_tables(table, entry, value, message, case9):
    case = case9.case
    case[table][entry] = value
    with pytest.raises(ValueError, match=message):
        power.Grid(case)


def test_dc_lines_are_not_dropped_silently(case9):
    with pytest.warns(UserWarning, match="DC lines"):
        power.Grid(case9.case | {"dcline": [[4, 7, 1, 10, 9]]})


def test_units_are_converted(awkward_file, awkward, tmp_path):
    text = awkward_file.read_text().replace("90.5\t30", "90.5e3\t30e3")
    text = text.replace("0.01\t0.085", "5.29\t44.965")
    (tmp_path / "case.m").write_text(
        text + "[~, ~, BR_R, BR_X] = idx_brch;\n"
        "define_constants\n"
        "ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);\n"
        "mpc.branch(1, [BR_R BR_X]) = mpc.branch(1, [BR_R BR_X]) / ohms;\n"
        "mpc.bus(end - 2, PD:QD) = mpc.bus(4, [PD, QD]) / 1e3;\n"
    )
    case = power.Grid(tmp_path / "case.m").case
    for table in ("bus", "gen", "branch"):
        assert_allclose(case[table], awkward.case[table], atol=1e-11)


@pytest.mark.parametrize(
    "outputs", ["baseMVA, bus, gen, branch", "baseMVA bus gen branch areas gencost"]
)
def test_version_1(outputs, awkward_file, awkward, tmp_path):
    text = awkward_file.read_text().replace("mpc =", f"[{outputs}] =")
    text = text.replace("mpc.", "").replace("-360\t360", "12 3 -11 -2")
    (tmp_path / "case.m").write_text(text)
    grid = power.Grid(tmp_path / "case.m")
    assert_array_equal(grid.plant.A, awkward.plant.A)
    # The old format has flows where the new one has limits on the angle.
    assert_array_equal(grid.case["branch"], awkward.case["branch"])
    assert ("gencost" in grid.case) == ("gencost" in outputs)
    (tmp_path / "case.m").write_text(text.replace("gen, branch", "branch, gen", 1))
    if "," in outputs:
        with pytest.raises(ValueError, match="not in the order"):
            power.Grid(tmp_path / "case.m")


def test_a_struct_of_any_name(awkward, case9, tmp_path):
    path = tmp_path / "case.mat"
    savemat(path, {"solved": awkward.case, "options": {"tol": 1}, "x": np.eye(2)})
    assert_allclose(power.Grid(path).plant.A, awkward.plant.A, atol=1e-8)
    savemat(path, {"before": awkward.case, "after": case9.case})
    with pytest.raises(ValueError, match="several cases: before, after"):
        power.Grid(path)
    savemat(path, {"x": 1})
    with pytest.raises(ValueError, match="not a MATPOWER case"):
        power.Grid(path)


def test_every_table_that_is_left_out_is_named(awkward_file, awkward, tmp_path):
    (tmp_path / "case.m").write_text(
        awkward_file.read_text() + "mpc.storage = [31 5]; mpc.if.map = [1 2; 1 -3];\n"
        "mpc.A = sparse(1, 2, 3); mpc.ramps = {[1 2]}; mpc.none = []; mpc.year = 2020;"
    )
    with pytest.warns(UserWarning, match=r"case: storage, if, A, ramps\. "):
        power.Grid(tmp_path / "case.m")
    extras = {"load3p": [[1, 2]], "reserves": {"req": 5}, "names": ["a", "b"]}
    savemat(tmp_path / "case.mat", {"mpc": awkward.case | extras})
    for case in (awkward.case | extras, tmp_path / "case.mat"):
        with pytest.warns(UserWarning, match=r"case: load3p, reserves\. "):
            power.Grid(case)


@pytest.mark.filterwarnings("error")
def test_names_and_a_solvers_results_are_no_tables(awkward_file):
    power.Grid(awkward_file)
    power.Grid("case9")
    power.Grid(power.Grid("case9").case | {"success": 1, "order": {"bus": [1, 2]}})


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.gen = [10 0 0 99 -99 1,04 100 1 250 10];", "has a decimal comma"),
        ("mpc.gen = [10, 0, 0, 99, -99, 1,04, 100, 1, 250, 0];", "has a decimal comma"),
        ("mpc.branch = [10 31 0,01 0,1 0 0 0 0 0 0 1];", "has a decimal comma"),
        ("mpc.gencost = [2 0 0 2 1,5 0; 2 0 0 2 2,5 0];", "has a decimal comma"),
        ("mpc.gen = [10 0 0 1,000.0 -99 1 100 1 250 10];", "commas that look like"),
        ("mpc.bus(4, 3) = 90,5;", "no decimal comma"),
        ("mpc.baseMVA = '100';", "baseMVA must be a number"),
        ("mpc.gen = [1 2 3]';", "gen table needs rows of at least 10"),
        ("mpc.bus(4, 1) = 1e300;", "too large"),
    ],
)
def test_what_could_be_misread_is_refused(code, message, awkward_file, tmp_path):
    (tmp_path / "case.m").write_text(awkward_file.read_text() + code)
    with pytest.raises(ValueError, match=message):
        power.Grid(tmp_path / "case.m")


def test_a_huge_file_is_not_opened(tmp_path):
    with (tmp_path / "case.m").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(ValueError, match="limit of 64 MB"):
        power.Grid(tmp_path / "case.m")
