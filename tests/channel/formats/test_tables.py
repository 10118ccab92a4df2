import numpy as np
import pytest

from tests.support import write_config
from tlma_ctrl import InputError, PathChannel, load_config

CLEAN = "user,theta,gain_re,gain_im\n1,-0.5,0.6,0.8\n2,0.0,-1.0,0.0\n1,0.5,0.0,0.1\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ALONG_MM = np.linspace(-300, 300, 7)
TRUE = PathChannel([[-0.5, 0.5], [0]], [[0.6 + 0.8j, 0.1j], [-1]], wavelength_mm=29.9792458, snr_db=0).gains(ALONG_MM)


def channel_from(tmp_path, text, encoding="utf-8"):
    (tmp_path / "users.csv").write_bytes(text.encode(encoding))
    return load_config(write_config(tmp_path, "channel: {snr_db: 0, paths: users.csv}\n")).channel


FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": "\n".join(",".join(f'"{cell}"' for cell in row.split(";")) for row in SEMICOLONS.split()),
    "header case and spaces": CLEAN.replace("user,theta,gain_re,gain_im", " User , THETA,Gain Re,Gain (im)"),
    "titles and comments": "Paths per user, measured 2026\n# user,theta,gain_re,gain_im\n\n" + CLEAN + "# the end\n",
    "numpy header": "# " + CLEAN.replace("\n1,", "\n1.000000000000000000e+00,"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "order and extras": 'note,gain_im,theta,user,gain_re,\n"a,\nb",0.0,0,2,-1,\n,.8,-5e-1,1,.6,\nc,0.1,+0.5,1,0,\n',
    "full width": CLEAN.replace("1,-0.5", "\uff11,\uff0d\uff10\uff0e\uff15"),
    "pasted from Markdown": f"```csv\n{CLEAN}```\n",
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "degrees and dB": "user,angle_deg,gain_db,phase_deg\n1,-30,0,53.130102354156\n1,30,-20,90\n2,0,0,180\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    channel = channel_from(tmp_path, FORMS[form])
    assert channel.users == ("1", "2") and np.allclose(channel.gains(ALONG_MM), TRUE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_named_users_in_any_encoding(tmp_path, encoding):
    channel = channel_from(tmp_path, SEMICOLONS.replace("\n1;", "\nZoë;").replace("\n2;", "\nAl;"), encoding)
    assert channel.users == ("Zoë", "Al") and np.allclose(channel.gains(ALONG_MM), TRUE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.6", "nan", "row 2, column gain_re: 'nan' is not a finite number"),
        ("0.1", "-inf", "row 4, column gain_im"),
        ("0.6", "0.\x006", "not a text file"),
        ("0.6", "1_0", "row 2, column gain_re"),
        ("-1.0", "", "row 3, column gain_re: the cell is empty"),
        (",0.1", "", "row 4, column gain_im: the cell is empty"),
        ("\n2,", "\n,", "row 3, column user: the cell is empty"),
        ("-0.5", "-30", "row 2, column theta: -30 is outside -1 to 1.*degrees"),
        ("0.6", "0,6", "row 2: it has 5 cells"),
        (CLEAN[27:], "1,0,5,1,0\n" * 50, "row 2: it has 5 cells"),
        ("0.6", '"1,234"', "may separate thousands"),
        ("\n2,", "\n#2,", "commented out"),
        ("\n2,", "\nTotal,", "summary row"),
        ("theta", "theta (rad)", "row 1: it needs theta, or angle_deg"),
        ("gain_im\n", "gain_im,angle_deg\n", "both theta and angle_deg"),
        ("gain_im\n", "gain_im,theta\n", "appears twice"),
        ("user,theta,gain_re,gain_im\n", "", "no header row"),
        (CLEAN[27:], "", "has no rows"),
        ("0.1\n", "0.1\n" + "".join(f"u{k},0,1,0\n" for k in range(70)), "limit of 64"),
        ("0.1\n", "0.1\n" + "1,0,1,0\n" * 30_000, "limit of 20000"),
        ("0.6", "6" * 200_000, "longer than the limit"),
    ],
    ids=range(21),
)
def test_bad_tables(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"users.csv: .*{message}"):
        channel_from(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize("odd_row", ["1,0,1,0", "", "# a comment", '"1",0,1,0'])
def test_rows_are_counted_across_a_long_table(tmp_path, odd_row):
    rows = ["1,0.1234567,0.0012345,0.0012345"] * 6000
    rows[2500], rows[5500] = odd_row, "1,0,x,0"
    with pytest.raises(InputError, match="row 5502, column gain_re"):
        channel_from(tmp_path, "\n".join(["user,theta,gain_re,gain_im", *rows]))


def test_a_spreadsheet_error_is_no_comment(tmp_path):
    with pytest.raises(InputError, match="row 2, column theta: '#DIV/0!'"):
        channel_from(tmp_path, "theta,user,gain_re,gain_im\n#DIV/0!,1,1,0\n0,1,1,0\n")


def test_a_guessed_code_page_is_admitted_and_a_mix_refused(tmp_path):
    channel = channel_from(tmp_path, CLEAN.replace("\n1,", "\n表、,"), "cp932")
    assert np.allclose(channel.gains(ALONG_MM), TRUE) and "not UTF-8" in channel.warnings[0]
    with pytest.raises(InputError, match="mixes UTF-8"):
        channel_from(tmp_path, CLEAN.replace("\n1,-", "\nZoë,-").replace("\n1,", "\nZoÃ«,"), "cp1252")


def test_every_bad_cell_is_listed(tmp_path):
    with pytest.raises(InputError) as caught:
        channel_from(tmp_path, CLEAN.replace("0.6", "x").replace("-1.0", "").replace("1,0.5", "1,45"))
    assert len(str(caught.value).split("\n")) == 3


def test_inline_paths(tmp_path):
    rows = [
        dict(zip(["user", "theta", "gain_re", "gain_im"], row.split(","), strict=True)) for row in CLEAN.split()[1:]
    ]
    section = "channel:\n  snr_db: 0\n  paths:\n" + "".join(f"  - {row}\n" for row in rows)
    assert np.allclose(load_config(write_config(tmp_path, section)).channel.gains(ALONG_MM), TRUE)
    with pytest.raises(InputError, match="row 6, column gain_re"):
        load_config(write_config(tmp_path, section.replace("-1.0", "oops")))
