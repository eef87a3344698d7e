import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp import ModelError, examples
from jdnlp.pooling import Network
from tests.pooling.networks import spec, written

OPTIMA = {
    "haverly1": -400, "haverly2": -600, "haverly3": -750, "bental4": -450, "bental5": -3500, "foulds2": -1100,
    "foulds3": -8, "foulds4": -8, "foulds5": -8, "adhya1": -549.803, "adhya2": -549.803, "adhya3": -561.045,
    "adhya4": -877.646, "rt2": -4391.826,
}  # fmt: skip
GONE = object()


def standard():
    """`spec` in the form of the standard instances."""
    feeds = ("A", 6, 3), ("B", 16, 1), ("C", 10, 2)
    return {
        "components": [{"name": n, "lower": 0, "upper": 300, "price": p, "quality": {"s": s}} for n, p, s in feeds],
        "products": [
            {"name": n, "lower": 0, "upper": d, "price": p, "quality_lower": None, "quality_upper": {"s": s}}
            for n, d, p, s in (("X", 100, 9, 2.5), ("Y", 200, 15, 1.5))
        ],
        "pool_size": {"P": 300},
        "component_to_pool_fraction": [{"component": n, "pool": "P", "fraction": int(n != "C")} for n in "ABC"],
        "pool_to_product_bound": [{"pool": "P", "product": n, "bound": 200} for n in "XY"],
        "component_to_product_bound": [{"component": "C", "product": n, "bound": 200} for n in "XY"],
    }


def changed(data, path, value):
    holder = data
    for key in path[:-1]:
        holder = holder[key]
    if value is GONE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return data


def contents(net):
    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return (value.mean, value.sd) if hasattr(value, "sd") else value

    return [plain(vars(unit)) for unit in net._units.values()]


@pytest.mark.parametrize("name", OPTIMA)
def test_the_standard_instances_reach_their_optima(shared, name):
    result = jdnlp.solve(Network.read(shared / "data" / "standard_pooling" / f"{name}.json").problem(), rel_gap=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-4)
    assert result.bound <= OPTIMA[name] + 1e-3


@pytest.mark.parametrize(
    ("path", "value", "cost"),
    [
        (("objective",), 123, -400),
        (("component_to_product_bound", 1, "cost"), 0.5, -350),
        (("component_to_pool_fraction", 1, "fraction"), 0.5, -100),
        (("components", 2, "lower"), 150, -350),
    ],
)
def test_the_standard_form(tmp_path, path, value, cost):
    net = Network.read(written(tmp_path, changed(standard(), path, value)))
    assert jdnlp.solve(net.problem(), "monolith", rel_gap=1e-6).objective == pytest.approx(cost, rel=1e-5)


def test_the_examples_hold_the_figures_of_the_files(shared):
    for name, net in ("haverly", examples.haverly_network()), ("gas_network", examples.synthetic_gas_network()):
        assert contents(net) == contents(Network.read(shared / "data" / f"{name}.json"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding):
    data = spec() | {"name": "Süd", "comment": "ignored"}
    path = tmp_path / "saved.json"
    path.write_bytes(json.dumps(data, indent=1, ensure_ascii=False).replace("\n", "\r\n").encode(encoding))
    net = Network.read(path)
    assert net.name == "Süd"
    assert contents(net) == contents(Network.read(written(tmp_path, spec())))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("pipes", 2, "to"), "x", "pipe 'P->x' has the unknown node 'x'. Did you mean 'X'"),
        (("pipes", 2, "to"), "A", "pipe 'P->A' leads into the source 'A'"),
        (("pipes", 2, "from"), "Y", "pipe 'Y->X' leads out of the terminal 'Y'"),
        (("pipes", 2, "to"), "P", "the pools P -> P form a cycle"),
        (("pipes", 2, "to"), "Y", "pipe 'P->Y' is given twice"),
        (("pipes", 2, "to"), GONE, r"pipes\[2\] lacks the key 'to'"),
        (("pipes", 2, "to"), 7, r"'to' in pipes\[2\] must be printable text"),
        (("pipes", 2, "capcity"), 1, r"pipes\[2\] \(P->X\) has the unknown key 'capcity'. Did you mean 'capacity'"),
        (("pipes", 2, "capacity"), -1, "pipe 'P->X': capacity is negative"),
        (("pipes", 2, "max_share"), 20, "pipe 'P->X': max_share must be between 0 and 1"),
        (("pipes",), [], "no pipes"),
        (("pipes",), {}, "'pipes' must be a list"),
        (("Pools",), {}, "unknown key 'Pools'. Did you mean 'pools'"),
        (("pools", "A"), {}, "pool 'A' is given twice: there is already a source 'A'"),
        (("pools", "P", "design"), "sized", "pool 'P' is sized, so it needs the capacity"),
        (("pools", "P", "design"), "binery", "pool 'P' has the unknown design 'binery'. Did you mean 'binary'"),
        (("pools", "P", "investment"), 5, "pool 'P' has an investment but no design"),
        (("sources", "B", "quality"), GONE, "source 'B' is missing the quality 'sulfur'"),
        (("sources", "B", "quality"), 1, "source 'B': quality must map"),
        (("sources", "B", "cost"), "16", "source 'B': cost must be a number, not '16'"),
        (("sources", "B", "cost"), None, "source 'B': cost must be a number, not null"),
        (("sources", "B", "cost"), True, "source 'B': cost must be a number"),
        (("sources", "B", "cost"), float("nan"), "source 'B': cost must be finite"),
        (("sources", "B", "cost"), 10**400, "source 'B': cost must be finite"),
        (("sources", "B", "cost"), {"mean": 1, "std": 1}, "source 'B': cost is uncertain, so it needs just"),
        (("sources", "B", "cost"), {"mean": 1, "sd": -1}, "source 'B': cost has the negative sd"),
        (("sources", "B", "min_flow"), 301, "source 'B': min_flow 301 is above its capacity"),
        (("terminals", "X", "max_quality"), {"sulphur": 1}, "terminal 'X' limits the quality 'sulphur'.*'sulfur'"),
        (("terminals", "X", "min_quality"), {"sulfur": 3}, "terminal 'X': min_quality of 'sulfur' is above"),
        (("terminals", "X", "demand"), {"mean": -5, "sd": 1}, "terminal 'X': demand is negative"),
    ],
    ids=lambda value: str(value)[:30] if isinstance(value, str | tuple) else "",
)
def test_a_bad_entry_is_named(tmp_path, path, value, message):
    with pytest.raises(ModelError, match=f"network.json: .*{message}"):
        Network.read(written(tmp_path, changed(spec(), path, value)))


def test_a_cycle_is_refused_by_name(tmp_path):
    data = spec()
    data["pools"] |= {"Q": {}, "R": {}}
    data["pipes"] += [{"from": a, "to": b} for a, b in ("PQ", "QR", "RP")]
    with pytest.raises(ModelError, match="P -> Q -> R -> P"):
        Network.read(written(tmp_path, data))


def test_a_standard_pipe_must_join_the_kinds_that_it_says(tmp_path):
    with pytest.raises(ModelError, match=r"pool_to_product_bound\[1\] has the unknown pool 'A'"):
        Network.read(written(tmp_path, changed(standard(), ("pool_to_product_bound", 1, "pool"), "A")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "the file is empty"),
        ('{"sources": {},\n "pipes" []}', "line 2, column 10"),
        ('{"sources": {"A": {}, "A": {}}}', "'A' is given twice"),
        ("[1]", "must be an object"),
        ("[" * 200_000, "nested too deeply"),
    ],
    ids=range(5),
)
def test_text_that_is_no_network(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(ModelError, match=message):
        Network.read(tmp_path / "bad.json")


def paths(data, above=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield (*above, key)
        yield from paths(value, (*above, key))


WORDS = st.sampled_from(["A", "P", "X", "mean", "sd", "sulfur", "design", "binary", "sized", "capacity", "min_flow"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=250)
@given(st.sampled_from([spec, standard]), st.data())
def test_a_changed_file_gives_a_problem_or_a_model_error(tmp_path, make, data):
    content = make()
    path = data.draw(st.sampled_from(list(paths(content))))
    if isinstance(path[-1], str) and data.draw(st.booleans()):
        path, value = (*path[:-1], data.draw(WORDS)), data.draw(VALUES)
    else:
        value = data.draw(VALUES | st.just(GONE))
    with suppress(ModelError):
        assert Network.read(written(tmp_path, changed(content, path, value))).problem(2).names


@pytest.mark.filterwarnings("ignore:.*not valid UTF-8")
@settings(max_examples=150)
@given(st.integers(0, 600), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_bytes_give_a_network_or_a_model_error(tmp_path, at, cut, inserted):
    content = json.dumps(spec()).encode()
    (tmp_path / "damaged.json").write_bytes(content[:at] + inserted + content[at + cut :])
    with suppress(ModelError):
        assert isinstance(Network.read(tmp_path / "damaged.json"), Network)
