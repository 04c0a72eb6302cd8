"""What a column's heading says that it holds."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

EXACT, PART, HINT = 3, 2, 1
"""How sure a heading is: `Catch`, `Trawl catch`, or just `C`."""

# For each role: words that name it wherever they stand in a heading, and words that only hint at it.
# The order settles a heading that has two: "catch year" is a year, and "catch rate" an index.
_WORDS = {
    "year": (
        "year years yr yrs season annee annees an ano anos anio anno jahr jaar ar aar rok tahun год 年 年份 年度",
        "time timec timei date period y t fy",
    ),
    "index": (
        "cpue cpues lpue wpue npue pue cpua index indices indice idx abundance abundancia abondance survey obsi",
        "i u bt biomass ssb tsb",
    ),
    "effort": (
        "effort efforts esfuerzo esforco sforzo aufwand fischereiaufwand innsats upaya obse усилие 努力量",
        "e f eff days trips sorties hours hooks boats vessels sets hauls tows pots traps kwdays boatdays",
    ),
    "catch": (
        "catch catches landing landings landed yield yields harvest removals capture captures captura capturas "
        "cattura catture prises debarquements desembarque desembarques desembarcos fang fangst fangmenge anlandungen "
        "vangst tangkapan obsc улов вылов 漁獲量 渔获量",
        "c ct y h tc total production tonnes tonnage tons quantity weight",
    ),
    "stock": ("stock stocks stockid assessid stockname stockkeylabel fishstock species especie espece", ""),
}
_NAMING = {role: frozenset(naming.split()) for role, (naming, _) in _WORDS.items()}
_HINTING = {role: frozenset(hinting.split()) for role, (_, hinting) in _WORDS.items()}
_QUALIFIERS = frozenset({"total", "annual"})
# These make a column something about a quantity, such as its error or its price, and not the quantity.
_ABOUT = re.compile(
    r"\b(se|sd|cv|std$|dev|stdev|stderr|err|error|var|variance|sigma|lower|upper|low|high|lo|hi|lcl|ucl|lci|uci|ci|log|ln"
    r"|price|value|revenue|cost|limit|quota|tac|pred|predicted|fitted|residuals?|cumulative|units?|flag|source"
    r"|lwr|upr|min|max|[lu]9[05]|[qp]0?(25|5|975|95)|ages?|recruits?|recruitment|notes?|comments?|records|n|unnamed|row"
    r"|id)\d*\b"
)
_ERROR_WORDS = frozenset({"se", "sd", "cv", "stdev", "stderr", "err", "error", "errors", "sigma"})
_SCALE_WORDS = frozenset({"log", "ln", "std", "standard", "of", "percent", "pct"})
_MODEL_OUTPUT = re.compile(r"\b(stock ?size|ssb|tsb|tbiomass|spawning)\b")
_RATE = re.compile(
    r"\b(catch|landings?|yield|captur[ae]s?|kg|t|tonnes?|tons?|lbs?|fish) ?(/|per |por |par |rates?\b)"
    r"(?! ?(y|yr|year|a|an|ano|annum|season)\b)"
)
_MASS = re.compile(
    r"(?i)(?<![^\W_])(('?000|1,?000|thousand|million|metric) ?)?(t|mt|kt|kg|lbs?|pounds|tonnes?|tons?)\b"
)


class Meaning(NamedTuple):
    """`role` is year, catch, effort, index, stock, or `about` for a column that only describes another."""

    role: str
    rank: int


@lru_cache(maxsize=4096)
def meanings(heading: str) -> tuple[Meaning, ...]:
    """The roles that a heading could have. Only a hint, such as `y`, has more than one."""
    text = _plain(heading)
    name = re.sub(r"[(\[].*", "", text).strip() or text
    words = re.findall(r"[^\W\d]+", name)
    if "".join(words) in _NAMING["stock"]:
        return (Meaning("stock", EXACT),)
    if "".join(words) == "stocksize":
        return (Meaning("index", HINT),)
    if _ABOUT.search(re.sub(r"(per|por|par) unit", "", name)) or re.search(r"[(\[](se|sd|cv|log|ln)[)\]]", text):
        return (Meaning("about", PART),)
    if _RATE.search(text):
        return (Meaning("index", PART),)
    words = re.findall(r"[^\W\d]+", re.sub(r"(/|\bper )\s*\w+", "", name))
    for role, naming in _NAMING.items():
        if naming.intersection(words):
            return (Meaning(role, EXACT if len(set(words) - _QUALIFIERS) == 1 else PART),)
    # A single letter is a hint only where it is the whole heading.
    hints = {word for word in words if len(word) > 2 or len(words) == 1}
    return tuple(Meaning(role, HINT) for role, hinting in _HINTING.items() if hinting & hints)


def rank(heading: str, role: str) -> int:
    """How surely the heading names this role; 0 if it does not."""
    return max((meaning.rank for meaning in meanings(heading) if meaning.role == role), default=0)


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d]+", _plain(text))


def is_error(heading: str) -> bool:
    return bool(_ERROR_WORDS.intersection(words_of(heading)))


def subject_of_error(heading: str) -> str:
    """What `cpue_se` or `SE(log cpue)` is the error of."""
    return " ".join(word for word in re.findall(r"\w+", _plain(heading)) if word not in _ERROR_WORDS | _SCALE_WORDS)


def is_age(heading: str) -> bool:
    """Whether a heading is a bare age, such as 3, 10+, a3 or R's X3."""
    return re.fullmatch(r"[ax]? ?\d{1,2} ?\+?", _plain(heading)) is not None


def is_model_output(heading: str) -> bool:
    return _MODEL_OUTPUT.search(_plain(heading)) is not None


def role_of_file(name: str) -> str | None:
    """`catch`, `effort`, `index` or `index-error`, if the name of a file or sheet says one and no other."""
    if is_error(name):
        return "index-error"
    if _RATE.search(_plain(name)):
        return "index"
    words = {form for word in words_of(name) for form in (word, word.removesuffix("s"))}
    roles = [role for role in ("catch", "effort", "index") if _NAMING[role] & words]
    return roles[0] if len(roles) == 1 else None


def mass_unit(text: str) -> str:
    """The unit of weight in `Catch (t)` or `landings_kg`, if there is one."""
    match = _MASS.search(text)
    return match[0] if match else ""


def same(typed: str, found: str) -> bool:
    """Whether a name that the user typed is one in the file, whatever the case, accents and spacing."""
    return _plain(typed).split() == _plain(found).split()


@lru_cache(maxsize=4096)
def _plain(heading: str) -> str:
    heading = re.sub(r"(?i)(?<=cpue)(?=(se|sd|cv)\b)", " ", heading[:200])
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]{2})|[_.\s#-]+", " ", heading)
    return "".join(c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c)).strip()
