import pytest

from peerwatt import InputError, load_community
from peerwatt.community.parse import parse_spec, read_keys
from tests.helpers import community_keys, make_community, write_community

BATTERY = {"capacity_kwh": 10, "power_kw": 5}
A = {"id": "A"}


def tariff(**keys):
    return {"tariffs": {"flat": keys}}


@pytest.mark.parametrize(
    ("members", "keys", "message"),
    [
        ([A | {"laod": 1}], {}, "member 'A': unknown key 'laod'; did you mean 'load'?"),
        ([A], {"timezon": "UTC"}, "unknown key 'timezon'; did you mean 'timezone'?"),
        (
            [A],
            {"timezone": "Europe/Viena"},
            "timezone: 'Europe/Viena' is no IANA time zone; did you mean 'Europe/Vienna'?",
        ),
        (
            [A],
            {"market": {"pricing": "midmarket"}},
            "market.pricing: there is no price rule 'midmarket'; did you mean 'mid-market'?",
        ),
        ([A], {"market": {"loss": "2%"}}, "market.loss: '2%' is not a number"),
        ([A], {"market": {"loss": float("nan")}}, "market.loss: should be"),
        ([A], {"market": {"allocation": "static"}}, "static allocation needs shares"),
        ([A], {"format_version": 2, "new_key": 1}, "format_version is 2, and this release reads 1"),
        ([A, A], {}, "the id 'A' is used 2 times"),
        ([{"id": "shared_storage"}], {}, "'shared_storage' is reserved"),
        ([{"id": "a\nb"}], {}, "holds a control character"),
        ([{}], {}, "members[1].id: this key is required"),
        ([A | {"tariff": "flatt"}], {}, "member 'A', tariff: there is no tariff 'flatt'; did you mean 'flat'?"),
        (
            [A | {"battery": BATTERY | {"min_soc": 0.9, "max_soc": 0.2}}],
            {},
            "member 'A', battery: min_soc (0.9) is above max_soc (0.2)",
        ),
        (
            [A | {"battery": BATTERY | {"charge_efficiency": 1.2}}],
            {},
            "battery.charge_efficiency: should be less than or equal to 1, not 1.2",
        ),
        ([A | {"battery": {"power_kw": 1}}], {}, "member 'A', battery.capacity_kwh: this key is required"),
        ([A | {"load": True}], {}, "member 'A', load: True is neither a number nor the name of a column"),
        ([A | {"load_shift": {"power_kw": 1, "start": "8 am"}}], {}, "load_shift.start: '8 am' is not a clock time"),
        ([A], {"shared_storage": BATTERY | {"owners": {"B": 1}}}, "shared_storage.owners: there is no member 'B'"),
        ([A], tariff(export_price=0.1), "tariffs.flat: give either import_price or tiers"),
        ([A], tariff(import_price=1, peak_charge=[1, 2]), "peak_charge has 2 numbers"),
        ([A], tariff(tiers=[{"up_to_kwh": 5, "price": 1}]), "none on the last tier"),
        ([A], tariff(import_price=[{"start": "06:00", "end": "22:00", "price": 1}]), "give no price for 00:00"),
        (
            [A],
            tariff(import_price=[{"start": "00:00", "end": "24:00", "prize": 1}]),
            "tariffs.flat.import_price[1]: unknown key 'prize'",
        ),
    ],
)
def test_a_mistake_is_named_once_with_its_file_place_and_cause(members, keys, message):
    with pytest.raises(InputError) as refusal:
        parse_spec(community_keys(members, **keys), "street.toml")
    (line,) = str(refusal.value).splitlines()
    assert line.startswith("street.toml: ")
    assert message in line


def test_negative_load_is_refused_with_its_time():
    with pytest.raises(InputError, match="member 'A', load: -1 in column 'a' at 2024-06-03T12:00"):
        make_community([A | {"load": "a"}], {"a": [1, -1]})


def test_clock_windows_follow_the_local_clock_and_split_an_interval():
    windows = [{"start": "02:00", "end": "03:30", "price": 0.1}, {"start": "03:30", "end": "02:00", "price": 0.3}]
    community = make_community([A], {"x": [0] * 5}, start="2024-10-27T01:00", **tariff(import_price=windows))
    assert community.members[0].tariff.import_price == pytest.approx([0.3, 0.1, 0.1, 0.2, 0.3])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_notepad_reads_the_same(tmp_path, encoding):
    path = write_community(tmp_path, [{"id": "Bäckerei", "load": "a"}], {"a": [1, 2]})
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_community(path).member_ids == ("Bäckerei",)


@pytest.mark.parametrize(("name", "code_page"), [("Пекарня", "cp1251"), ("面包店", "gbk")])
def test_another_alphabet_is_read_as_unicode_and_refused_in_a_code_page(tmp_path, name, code_page):
    path = write_community(tmp_path, [{"id": name, "load": "a"}], {"a": [1, 2]})
    text = path.read_text(encoding="utf-8")
    for encoding in ("utf-8", "utf-16"):
        path.write_text(text, encoding=encoding)
        assert load_community(path).member_ids == (name,)
    path.write_text(text, encoding=code_page)
    with pytest.raises(InputError, match=r"line \d+ .* save the file as UTF-8"):
        load_community(path)


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "c.toml").write_text('name = "x"\ncurrency = “EUR”\n', encoding="utf-8")
    with pytest.raises(InputError, match=r"c\.toml: not valid TOML.*line 2.*curly quotes"):
        load_community(tmp_path / "c.toml")


def test_a_distance_matrix_is_read_by_its_labels(tmp_path):
    path = write_community(tmp_path, [A, {"id": "B", "load": "b"}], {"b": [1, 1]}, market={"distances": "d.csv"})
    (tmp_path / "d.csv").write_text("m,B,A\nB,0,30\nA,20,0\n")
    assert load_community(path).distances_m.tolist() == [[0, 20], [30, 0]]
    (tmp_path / "d.csv").write_text("m,B,C\nB,0,30\nC,20,0\n")
    with pytest.raises(InputError, match=r"d\.csv: there is no row for member 'A'"):
        load_community(path)


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ y = 1, {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.b" ', " 'a'"])
def test_a_long_dotted_key_is_refused_before_it_is_parsed(tmp_path, line, part):
    (file := tmp_path / "community.toml").write_text('name = "x"\n' + line.format(".".join([part] * 20_000)))
    with pytest.raises(InputError, match="line 2: a key may have at most 32 parts"):
        read_keys(file)
