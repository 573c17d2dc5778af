"""The names of the months in English, German, French, Spanish, Italian, Dutch and Portuguese."""

from collections import defaultdict

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
)


def _numbers() -> dict[str, int]:
    """By each name, and each short form that can mean one month only."""
    meanings = defaultdict(set)
    for language in _LANGUAGES:
        for number, name in enumerate(language.split(), 1):
            for form in (name[:3], name[:4], name):
                meanings[form].add(number)
    return {form: min(numbers) for form, numbers in meanings.items() if len(numbers) == 1} | {"mrz": 3, "mrt": 3}


MONTH_NUMBERS = _numbers()
