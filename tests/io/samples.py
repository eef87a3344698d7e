"""Small problems in the formats that are read."""

import struct

import pyomo.environ as pe

# The farmer of Birge and Louveaux, "Introduction to Stochastic Programming", section 1.1.
CORE = """\
NAME          FARM
ROWS
 N  cost
 L  land
 G  wheat
 G  corn
 G  beets
COLUMNS
    sow_w     cost               150   land                 1
    sow_w     wheat              2.5
    sow_c     cost               230   land                 1
    sow_c     corn                 3
    sow_b     cost               260   land                 1
    sow_b     beets               20
    buy_w     cost               238   wheat                1
    buy_c     cost               210   corn                 1
    sell_w    cost              -170   wheat               -1
    sell_c    cost              -150   corn                -1
    quota     cost               -36   beets               -1
    excess    cost               -10   beets               -1
RHS
    need      land               500   wheat              200
    need      corn               240
BOUNDS
 UP limit     quota             6000
ENDATA
"""
TIME = """\
TIME          FARM
PERIODS
    sow_w     land                     spring
    buy_w     wheat                    autumn
ENDATA
"""
SCENARIOS = """\
STOCH         FARM
SCENARIOS     DISCRETE
 SC good      ROOT          0.333333   autumn
    sow_w     wheat                3
    sow_c     corn               3.6
    sow_b     beets               24
 SC fair      ROOT          0.333333   autumn
 SC poor      ROOT          0.333333   autumn
    sow_w     wheat                2
    sow_c     corn               2.4
    sow_b     beets               16
ENDATA
"""
MIXED = """\
STOCH         FARM
INDEP         DISCRETE
    need      wheat              100   autumn            0.25
    need      wheat              300   autumn            0.75
BLOCKS        DISCRETE
 BL market    autumn             0.4
    sell_w    cost              -160
    sow_c     corn                 2   wheat              0.5
 BL market    autumn             0.6
    sell_w    cost              -180
ENDATA
"""
FARMER_PROFIT = 108_390


def write_smps(folder, core=CORE, time=TIME, stoch=SCENARIOS, encoding="utf-8"):
    for suffix, text in ("cor", core), ("tim", time), ("sto", stoch):
        (folder / f"farm.{suffix}").write_bytes(text.encode(encoding))
    return folder / "farm.cor"


def write_nl(folder, models):
    """Pyomo models by scenario name, written as the guide says."""
    for name, model in models.items():
        model.write(str(folder / f"{name}.nl"), io_options={"symbolic_solver_labels": True})
    return [folder / f"{name}.nl" for name in models]


def binary_nl(text, order="<"):
    """The binary form of a text .nl file."""
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines[0][0], lines[5][2] = "b" + lines[0][0][1:], "1" if order == "<" else "2"
    content, segment = "".join(" ".join(words) + "\n" for words in lines[:10]).encode(), ""

    def packed(layout, words):
        return b"".join(
            struct.pack(order + c, float(w) if c == "d" else int(w)) for c, w in zip(layout, words, strict=False)
        )

    for first, *rest in lines[10:]:
        if first[0] == "S":
            segment = "real" if int(first[1:]) & 4 else "whole"
            content += b"S" + packed("iii", [first[1:], rest[0], len(rest[1])]) + rest[1].encode()
        elif first[0].isalpha():
            segment = first[0]
            content += segment.encode() + packed("d" if segment == "n" else "iii", filter(None, [first[1:], *rest]))
        elif segment in ("r", "b"):
            content += first.encode() + packed("dd", rest)
        else:
            content += packed("ii" if segment == "whole" else "id", [first, *rest])
    return content


def plant(demand, price=3.0):
    """It has a defined variable, a range, a bound that varies, an integer, a constant, and a maximum."""
    m = pe.ConcreteModel()
    m.sold = pe.Var(bounds=(0, demand))
    m.size = pe.Var(bounds=(0, 10))
    m.built = pe.Var(domain=pe.Binary)
    m.outlay = pe.Expression(expr=2 * pe.sqrt(m.size + 1) + 0.5 * m.built)
    m.capacity = pe.Constraint(expr=m.sold <= m.size * m.built)
    m.budget = pe.Constraint(expr=(1, m.outlay, 9))
    m.profit = pe.Objective(expr=7 + price * m.sold - m.outlay, sense=pe.maximize)
    return m
