"""Finding the day of a row, from a date, a timestamp or a text in a usual date format."""

import datetime
import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller

_ZONE_NAMES = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT"), "Z"),
    **{"EST": "-05", "EDT": "-04", "CST": "-06", "CDT": "-05", "MST": "-07", "MDT": "-06"},
    **{"PST": "-08", "PDT": "-07", "CET": "+01", "CEST": "+02", "EET": "+02", "EEST": "+03"},
    **{"JST": "+09", "KST": "+09"},
}
"""The abbreviations of RFC 2822, and some that stand for one zone only, as IST and BST do not."""
_ZONE = r" ?((?:UTC|GMT)?[+-]\d{1,2}(?::?\d\d)?|[A-Za-z]+/[\w/+-]+|" + "|".join(_ZONE_NAMES) + ")"
_ZONE += r"(?: ?[\[(][^\])]+[\])]| [A-Z]{3,4})?"
_TIME = r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?[ \u202f]?(?:([AaPp][Mm])\b)?"
_BEFORE_TIME = r"(?:,?[ T]+|[-:])"
_CLOCK = rf"(?:{_BEFORE_TIME}{_TIME}(?:{_ZONE})?)?$"
_AFTER_DATE = rf"^(?:\d{{4}}\D\d\d?\D\d\d?|.*?[\d日]){_BEFORE_TIME}{_TIME}(?: \d{{4}})?"
_WITH_CLOCK = rf"{_AFTER_DATE}(?:{_ZONE})?(?: \d{{4}})?$"
_WITH_ZONE = rf"{_AFTER_DATE}{_ZONE}(?: \d{{4}})?$"
"""In these two, the groups are the hour, minute, second, fraction, AM or PM, and zone."""

_ISO_ZONED = r"^\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[+-]\d\d(?::\d\d)?)$"
_YEAR_FIRST = r"^(\d{4})[-/.年](\d{1,2})[-/.月](\d{1,2})日?" + _CLOCK
_COMPACT = r"^((?:19|20)\d{2})(\d{2})(\d{2})(?:T?\d{6}|T\d{2}|T\d{4})?$"
_COMPACT_ZONED = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(?:\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$"
_TEN_OR_TWELVE = r"^\d{10}(?:\d{2})?$"
_TO_THE_HOUR = r"^((?:19|20)\d{2})(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[01]\d|2[0-3])(?:[0-5]\d)?$"
_YEAR = r"(\d{4}|\d{2}(?!:(?!\d\d:\d\d:)))"
"""Two digits before a colon are an hour, unless a whole time follows."""
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.]" + _YEAR + _CLOCK
_ORDERS = {"dmy": "$3-$2-$1", "mdy": "$3-$1-$2", "ymd": "$1-$2-$3"}
_MONTH = r"([A-Za-z]{3})[A-Za-z]*\.?"
_DAY_NAME = rf"^(?:[A-Za-z]+,? )?(\d{{1,2}})(?:st|nd|rd|th|\.)?[- /]?{_MONTH},?[- /]?"
_DAY_NAME += _YEAR + _CLOCK
_NAME_DAY = rf"^(?:[A-Za-z]+,? )??{_MONTH} +(\d{{1,2}})(?:st|nd|rd|th)?,? (\d{{4}})" + _CLOCK
_YEAR_AFTER_TIME = rf"^[A-Za-z]{{3}} {_MONTH} +(\d{{1,2}}) (?=.* (\d{{4}})\b){_TIME}"
_YEAR_AFTER_TIME += rf"(?:(?:{_ZONE})? \d{{4}}| \d{{4}}{_ZONE})$"
_EPOCH = r"^(\d{9,10})(?:\.\d+|\d{3}|\d{6}|\d{9})?$"
_EPOCH_DAYS = r"^([12]\d{4})$"
"""Days since 1970, from 1997 to 2052, which is how Debezium and Avro write a date."""
_SERIAL = r"^([3-6]\d{4})(?:[.,]\d+)?$"
"""A spreadsheet's count of days, from 1982 to 2091."""
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def day_of(frame: DataFrame, name: str, order: str | None, table: str) -> Column:
    """Convert a column to dates in the session's time zone, with null where it holds none."""
    column = F.col(name)
    kind = frame.schema[name].dataType
    if isinstance(kind, T.DateType | T.TimestampType | T.TimestampNTZType):
        return column.cast("date")
    if isinstance(kind, T.FractionalType):
        column = F.floor(column)
    elif not isinstance(kind, T.StringType | T.IntegralType):
        raise InputError(f"{table}: a column of {kind.simpleString()} cannot date a row.")
    text = F.trim(column.cast("string"))
    texts = frame.select(text.alias("text"))
    if order is None and isinstance(kind, T.StringType):
        order = _evident_order(texts, table)
    day = _parse_day(text, order)
    if _counts_hours(texts):
        digits = F.regexp_replace(text, _TO_THE_HOUR, "$1-$2-$3")
        hour = F.when(text.rlike(_TO_THE_HOUR), F.try_to_timestamp(digits).cast("date"))
        return F.when(text.rlike(_TEN_OR_TWELVE), hour).otherwise(day)
    return day


def joined_date(year: Column, month: Column, day: Column) -> Column:
    """The text of a date that is split over three columns. A `day` that is a whole date stays."""
    day = day.cast("string")
    parts = (F.concat(part.cast("string"), F.lit("-")) for part in (year, month))
    return F.when(day.rlike(r"^\d\d?$"), F.concat(*parts, day)).otherwise(day)


def moment_of(frame: DataFrame, name: str, day: Column) -> Column:
    """A number that puts the rows of one `day` in order, or null where the cell is a bare date.

    That includes midnight, which is what a bare date becomes in a column of timestamps.
    """
    moment = _moment_of(frame, name, day)
    counts_days = F.trim(F.col(name).cast("string")).rlike(r"^(\d{5}|\d{8})(\.0+)?$")
    return F.when(~counts_days & (moment != F.unix_micros(day.cast("timestamp"))), moment)


def _moment_of(frame: DataFrame, name: str, day: Column) -> Column:
    kind = frame.schema[name].dataType
    if isinstance(kind, T.NumericType):
        return F.col(name).cast("double")
    if isinstance(kind, T.StringType):
        text = F.trim(name)
        # A zone can move a time to another day, so only the time of day is taken from this one.
        on_any_day = F.try_to_timestamp(F.concat(day.cast("string"), _clock(text)))
        time = F.concat(day.cast("string"), F.date_format(on_any_day, " HH:mm:ss.SSSSSS"))
        iso = F.expr(f"try_cast(trim({name}) as timestamp)")
        moment = F.coalesce(iso, F.when(text.rlike(_WITH_CLOCK), F.try_to_timestamp(time)))
        return F.coalesce(F.expr(f"try_cast({name} as double)"), F.unix_micros(moment))
    return F.unix_micros(F.col(name).cast("timestamp")).cast("double")


def looks_like_a_date(text: str, order: str | None) -> bool:
    """Whether a text is in a date format that is unlikely to be a number, a code or a version."""
    if found := re.match(_YEAR_LAST, text):
        low, high = sorted(map(int, found.groups()[:2]))
        return 1 <= low <= 12 and high <= 31 and (len(found[3]) == 4 or order is not None)
    if found := re.match(_YEAR_FIRST, text):
        return 1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= 31
    has_month = any(month in text.lower() for month in _MONTHS)
    forms = (_DAY_NAME, _NAME_DAY, _YEAR_AFTER_TIME) if has_month else ()
    return any(re.match(form, text) for form in (_COMPACT_ZONED, *forms))


def looks_like_a_time(number: str) -> bool:
    """Whether a number is Unix time from 1990 to 2039, or a date such as 20240314."""
    if found := re.match(_EPOCH, number):
        return 631_152_000 <= int(found[1]) < 2_208_988_800
    found = re.match(_COMPACT, number)
    return found is not None and 1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= 31


def _parse_day(text: Column, order: str | None) -> Column:
    """Read text as a date. Without an `order`, 01/02/2024 is null."""

    def group(pattern: str, number: int = 1) -> Column:
        return F.regexp_extract(text, pattern, number)

    def named(pattern: str, month: int, day: int) -> Column:
        months = F.array(*map(F.lit, _MONTHS))
        number = F.call_function("array_position", months, F.lower(group(pattern, month)))
        return F.concat_ws("-", group(pattern, 3), number.cast("string"), group(pattern, day))

    date = (
        F.when(text.rlike(_YEAR_FIRST), F.regexp_replace(text, _YEAR_FIRST, "$1-$2-$3"))
        .when(text.rlike(_COMPACT), F.regexp_replace(text, _COMPACT, "$1-$2-$3"))
        .when(text.rlike(_DAY_NAME), named(_DAY_NAME, 2, 1))
        .when(text.rlike(_NAME_DAY), named(_NAME_DAY, 1, 2))
        .when(text.rlike(_YEAR_AFTER_TIME), named(_YEAR_AFTER_TIME, 1, 2))
    )
    if order is not None:
        date = date.when(text.rlike(_YEAR_LAST), F.regexp_replace(text, _YEAR_LAST, _ORDERS[order]))
    date = F.regexp_replace(F.regexp_replace(date, r"^(?=[7-9]\d-)", "19"), r"^(?=\d\d-)", "20")
    # Without a zone, the clock cannot change the day.
    stamp = F.concat(date, F.when(text.rlike(_WITH_ZONE), _clock(text)).otherwise(""))
    expanded = F.regexp_replace(text, _COMPACT_ZONED, "$1-$2-$3 $4:$5:$6$7")
    epoch_days, serial_days = (group(form).cast("int") for form in (_EPOCH_DAYS, _SERIAL))
    return (
        F.when(text.rlike(_ISO_ZONED), F.try_to_timestamp(text).cast("date"))
        .when(text.rlike(_EPOCH), F.timestamp_seconds(group(_EPOCH).cast("long")).cast("date"))
        .when(text.rlike(_EPOCH_DAYS), F.date_from_unix_date(epoch_days))
        .when(text.rlike(_SERIAL), F.date_add(F.expr("date'1899-12-30'"), serial_days))
        .when(text.rlike(_COMPACT_ZONED), F.try_to_timestamp(expanded).cast("date"))
        .otherwise(F.try_to_timestamp(stamp).cast("date"))
    )


def _clock(text: Column) -> Column:
    """The time of day and any zone of a text `_WITH_CLOCK`, as Spark reads them after a date."""
    hour, half, zone = (F.regexp_extract(text, _WITH_CLOCK, group) for group in (1, 5, 6))
    of_twelve = hour.cast("int") % 12 + F.when(F.lower(half) == "pm", 12).otherwise(0)
    hour = F.when(half == "", hour).otherwise(of_twelve.cast("string"))
    rest = F.regexp_replace(F.regexp_replace(text, _WITH_CLOCK, ":$2:$3.$40 "), r":\.", ":00.")
    offsets = F.create_map(*(F.lit(word) for pair in _ZONE_NAMES.items() for word in pair))
    # Oracle writes EUROPE/LONDON, and Java knows only Europe/London.
    cased = F.translate(F.initcap(F.regexp_replace(zone, "([/_])", "$1 ")), " ", "")
    region = F.when(zone.rlike("^[A-Z_]+/[A-Z_/]+$"), cased)
    zone = F.coalesce(F.try_element_at(offsets, zone), region, zone)
    return F.concat(F.lit(" "), hour, rest, zone)


def within(day: Column, run_date: datetime.date, window_days: int | None) -> Column:
    """Whether a day is in the window. One that could not be read is, so that it is reported."""
    counts = day <= F.lit(run_date)
    if window_days is not None and window_days < run_date.toordinal():
        counts &= day > F.lit(run_date - datetime.timedelta(window_days))
    return counts | day.isNull()


def _counts_hours(texts: DataFrame) -> bool:
    """Whether 2024031412 is an hour of a day, and not Unix time. One value alone could be both."""
    sample = [row.text for row in texts.take(1000) if re.match(_TEN_OR_TWELVE, row.text or "")]
    return 2 * sum(bool(re.match(_TO_THE_HOUR, text)) for text in sample) > len(sample)


def _evident_order(texts: DataFrame, table: str) -> str | None:
    """Return "dmy" or "mdy" for dates with the year last, if a number above 12 shows which."""
    first, second, year = (F.regexp_extract("text", _YEAR_LAST, group) for group in (1, 2, 3))
    seen = (
        texts.where(F.col("text").rlike(_YEAR_LAST))
        .agg(
            F.max(first.cast("int")).alias("first"),
            F.max(second.cast("int")).alias("second"),
            F.min(F.length(year)).alias("digits"),
            F.min("text").alias("example"),
        )
        .collect()[0]
    )
    if seen.example is None:
        return None
    if (seen.first > 12) == (seen.second > 12) or seen.digits < 4:
        raise InputError(
            f"{table}: dates such as {seen.example!r} could have the day or the month first. "
            + for_caller("Pass --date-order dmy or --date-order mdy")
            + for_caller(", or for the year first --date-order ymd." if seen.digits < 4 else ".")
        )
    return "dmy" if seen.first > 12 else "mdy"
