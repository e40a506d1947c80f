"""Plain forms of words, and the names of the sexes in the main European languages."""

import re
import unicodedata
from functools import lru_cache

_LETTERS = str.maketrans(
    {"‰": " per mille ", "%": " percent ", "ø": "o", "ł": "l", "æ": "ae", "ð": "d", "þ": "th"}
)
LONGEST_STEM = 150  # bytes, of the 255 that a file's name may have


def unaccented(text: str) -> str:
    """The text without its accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def file_stem(text: str) -> str:
    """A name in any script as part of a file's name: 'Île-de-France' gives 'ile_de_france'."""
    # Accents go from Latin letters alone: in other scripts, marks are vowels or make other letters.
    letters = [unaccented(c) if unaccented(c).isascii() else c for c in unicodedata.normalize("NFC", text)]
    kept = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in "".join(letters).lower())
    return "_".join(kept.split()).encode()[:LONGEST_STEM].decode(errors="ignore")


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case words without accents or punctuation: 'PopMale (Età)' gives 'pop male eta'."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unaccented(text)).casefold()
    return " ".join(re.findall(r"[^\W_]+", text.translate(_LETTERS)))


def compact(text: str) -> str:
    """The plain words, run together."""
    return plain(text).replace(" ", "")


def meanings(**words: str) -> dict[str, str]:
    """Map each comma-separated phrase, without its spaces, to its meaning. Earlier ones are preferred."""
    return {word.replace(" ", ""): meaning for meaning, text in words.items() for word in text.split(",")}


SEXES = meanings(
    female="female, females, women, woman, femme, femmes, feminin, femmine, femmina, donne, donna, mujer,"
    "mujeres, femenino, mulheres, mulher, feminino, weiblich, weibliche, weibliches, frau, frauen, vrouw,"
    "vrouwen, kvinnor, kvinder, kvinner, naiset, kobiety, konur, zeny, naised, fltper",
    male="male, males, men, man, homme, hommes, masculin, maschi, maschio, uomini, uomo, hombre, hombres,"
    "varones, masculino, homens, homem, mannlich, mannliche, mannliches, maennlich, mann, manner, maenner,"
    "mannen, maend, menn, miehet, mezczyzni, karlar, muzi, mehed, mltper",
    total="total, both, both sexes, all, persons, totale, totaal, totalt, ensemble, insgesamt, gesamt,"
    "zusammen, ambos sexos, maschi e femmine, ogolem, unisex, i alt, alls, yhteensa, celkem, begge kjonn,"
    "deux sexes, bltper",
)
_SEX_LETTERS = meanings(female="f, w, v, k, fmle", male="m, h, mle", total="t, b, btsx, mf, hm")
_AROUND_SEX = {"sex", "sexe", "sexes", "sexo", "sesso", "geschlecht", "gender", "and", "und", "et", "en", "y"}


@lru_cache(maxsize=4096)
def sex_of(text: str) -> str | None:
    """The sex that a label such as 'F', 'Sexe masculin' or 'men and women' stands for."""
    word = compact(text)
    if sex := SEXES.get(word) or _SEX_LETTERS.get(word):
        return sex
    found = {SEXES.get(word) for word in plain(text).split() if word not in _AROUND_SEX}
    if not found or None in found:
        return None
    return "total" if {"female", "male"} <= found else (found - {"total"} or found).pop()
