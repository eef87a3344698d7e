"""What the headers and labels of a table say."""

import re
import unicodedata
from collections.abc import Collection, Sequence


def key(header: str) -> str:
    """A header without its letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", header).casefold())


def _split(label: str) -> list[str]:
    """The words of a label, in small letters and without accents."""
    return re.findall(r"[^\W\d_]+", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold())))


NAMES = (
    *("scenario", "scenarios", "scenarioname", "name", "scenarioid", "id", "label"),
    *("scenariono", "scenariono.", "scenarionr", "scenarionr.", "scenarionumber", "scenario#", "scenariolabel"),
)
"""The headers of the column of names, in order of preference."""
NOTES = "note", "notes", "comment", "comments", "description", "remark", "remarks"
PARAMETERS = "parameter", "parameters", "param"
WEIGHTS = "weight", "weights", "p", "pr", "pi", "likelihood", "chance"
_PROBABILITIES = "probability", "probabilities", "prob", "scenarioprobability"
_COUNTER = re.compile(
    r"(case|run|sample|draw|row|trial|scen|szenario|date|day|week|month|year)?(no|nr|number|index|id|#)?\.?"
)

_SYMBOL = (
    r"[kmgt]?(wh?|va|j|t|pa|btu|eur|usd)|mmbtu|kg|km|[kmgl]|m[23]|ha|h|hr|d|yr|bar|°[cfk]|ppm|bbl|gbp|chf|pcs|pct"
    r"|[km]?[%$€£¥]|(ton|tonne|unit|hour|day|week|month|year|litre|liter|euro|dollar|acre|piece)s?|percent"
)
_UNIT = re.compile(rf"\(.*\)|\[.*\]|(in ?)?({_SYMBOL})( ?(/|per) ?({_SYMBOL}))*")

_TOTALS = set(
    _split(
        "total totals subtotal sum sums summe gesamt insgesamt gesamtsumme gesamtergebnis zwischensumme totale totaal "
        "totalt totaux totales somme somma soma suma summa som razem celkem spolu összesen yhteensä toplam ukupno "
        "jumlah итого итог всего сумма разом σύνολο 合計 合计 总计 總計 総計 小計 計 합계 총계 المجموع"
    )
)
_MEANS = set(
    _split(
        "average averages avg mean median expected expectation overall ø mittelwert durchschnitt erwartungswert "
        "moyenne promedio gemiddelde gemiddeld średnia průměr átlag keskiarvo medelvärde genomsnitt gennemsnit "
        "gjennomsnitt ortalama среднее 平均 平均值 平均値 평균 المتوسط"
    )
)
_SPREADS = set(_split("min minimum max maximum std stdev sd stddev deviation variance var count range"))
_FILLERS = set(_split("value weighted standard dev of all the scenarios"))
_CASES = set(
    _split(
        "low lower lowest mid middle medium moderate high higher highest base baseline reference nominal normal "
        "central typical likely peak extreme severe stress worst best good fair bad poor weak strong small large "
        "optimistic pessimistic boom bust slump dry wet cold mild warm hot spring summer autumn fall winter "
        "north south east west min minimum max maximum scenario case "
        "jan january dec december mon monday fri friday sun sunday"
    )
)


def is_probability(header: str) -> bool:
    return any(key(header).replace(".", "") == word or has_unit(header, word) for word in _PROBABILITIES)


def has_role(header: str) -> bool:
    return key(header) in NAMES or is_probability(header)


def is_counter(header: str) -> bool:
    """Whether a header says that its column only numbers or dates the rows."""
    return bool(key(header) and _COUNTER.fullmatch(key(header)))


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text).casefold().strip()))


def _after(name: str, header: str) -> str | None:
    """What follows a name in a header that starts with it."""
    stem = r"[\s_\-\u200b\ufeff]*".join(map(re.escape, key(name)))
    text = unicodedata.normalize("NFKC", header).casefold().strip()
    found = re.fullmatch(rf"{stem}(?![^\W\d_])[\s_\-.,/:]*(.*)", text, re.DOTALL)
    return found and found[1]


def has_unit(header: str, name: str) -> bool:
    """Whether a header is a name and a unit: "price (EUR)", "Price in EUR", "price_eur" or "price, €/kg"."""
    rest = _after(name, header) or ""
    return is_unit(rest.replace("_", " ")) or rest.startswith("in ")


def mention(labels: Sequence[str], names: Collection[str]) -> bool:
    """Whether any label starts with any of the names."""
    return any(_after(name, label) is not None for label in labels for name in names)


def is_total(label: str) -> bool:
    """Whether a label says "total", and no more."""
    found = set(_split(label)) - {"grand"}
    return label in ("Σ", "∑") or bool(found and found <= _TOTALS)


def statistic(label: str) -> str | None:
    """Whether a row's label says "total", "mean" or "spread"."""
    found = set(_split(label))
    if found & _TOTALS or label in ("Σ", "∑"):
        return "total"
    rest = found - _FILLERS
    if not rest or re.search(r"[0-9+]", label):
        return None
    return "mean" if rest <= _MEANS else "spread" if rest <= _SPREADS else None


def strangers(labels: Sequence[str]) -> list[bool]:
    """The labels that name no usual scenario, and are of no series such as s1, s2, s3 or A, B, C."""
    parts = [{"letter" if len(word) == 1 and word.isascii() else word for word in _split(text)} for text in labels]
    seen, shared = set[str](), set(_CASES)
    for part in parts:
        shared |= seen & part
        seen |= part
    return [bool(part) and not part & shared for part in parts]
