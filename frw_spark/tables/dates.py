"""Finding the day of a row, from a date, a timestamp or a text in a usual date format."""

import datetime
import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller

_CLOCK = r"(?:,?[ T]+\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)? ?(?:[AaPp][Mm])?)?$"
_YEAR_FIRST = r"^(\d{4})[-/.年](\d{1,2})[-/.月](\d{1,2})日?" + _CLOCK
_COMPACT = r"^((?:19|20)\d{2})(\d{2})(\d{2})(?:T?\d{6}|T\d{2}|T\d{4})?$"
_TEN_OR_TWELVE = r"^\d{10}(?:\d{2})?$"
_TO_THE_HOUR = r"^((?:19|20)\d{2})(0[1-9]|1[0-2])([0-2]\d|3[01])(?:[01]\d|2[0-3])(?:[0-5]\d)?$"
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})" + _CLOCK
_DAY_NAME = r"^(?:[A-Za-z]+,? )?(\d{1,2})(?:st|nd|rd|th|\.)?[- ]([A-Za-z]{3})[a-z]*\.?,?[- ]"
_DAY_NAME += r"(\d{4}|\d{2})" + _CLOCK
_NAME_DAY = (
    r"^(?:[A-Za-z]+,? )??([A-Za-z]{3})[a-z]*\.? (\d{1,2})(?:st|nd|rd|th)?,? (\d{4})" + _CLOCK
)
_ZONED = r"^\d{4}-\d{2}-\d{2}[ T]\d{2}:\d{2}.*(?:Z|UTC|[+-]\d{2}(?::?\d{2})?)$"
_EPOCH = r"^(\d{9,10})(?:\.\d+|\d{3}|\d{6}|\d{9})?$"
_SERIAL = r"^([3-6]\d{4})(?:[.,]\d+)?$"
"""A spreadsheet's count of days, from 1982 to 2091. Days since 1970 reach this only in 2052."""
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


def moment_of(frame: DataFrame, name: str) -> Column:
    """A number that puts the rows of one day in order, or null where the column does not tell."""
    kind = frame.schema[name].dataType
    if isinstance(kind, T.NumericType):
        return F.col(name).cast("double")
    if isinstance(kind, T.StringType):
        clock = F.expr(f"unix_micros(try_cast(trim({name}) as timestamp))")
        return F.coalesce(F.expr(f"try_cast({name} as double)"), clock)
    return F.unix_micros(F.col(name).cast("timestamp")).cast("double")


def looks_like_a_date(text: str, order: str | None) -> bool:
    """Whether a text is in a date format that is unlikely to be a number, a code or a version."""
    if found := re.match(_YEAR_LAST, text):
        low, high = sorted(map(int, found.groups()[:2]))
        return 1 <= low <= 12 and high <= 31 and (len(found[3]) == 4 or order is not None)
    if found := re.match(_YEAR_FIRST, text):
        return 1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= 31
    has_month = any(month in text.lower() for month in _MONTHS)
    forms = (_ZONED, _DAY_NAME, _NAME_DAY) if has_month else (_ZONED,)
    return any(re.match(form, text) for form in forms)


def _parse_day(text: Column, order: str | None) -> Column:
    """Read text as a date. Without an `order`, 01/02/2024 is null."""

    def parts(pattern: str, *groups: int) -> list[Column]:
        return [F.regexp_extract(text, pattern, group) for group in groups]

    def date(year: Column, month: Column, day: Column) -> Column:
        year = F.when(F.length(year) == 2, F.concat(F.lit("20"), year)).otherwise(year)
        return F.try_to_timestamp(F.concat_ws("-", year, month, day)).cast("date")

    def named(year: Column, month: Column, day: Column) -> Column:
        number = F.call_function("array_position", F.array(*map(F.lit, _MONTHS)), F.lower(month))
        return date(year, number.cast("string"), day)

    with_seconds = F.regexp_replace(text, r"^(.{11}\d\d:\d\d)(?!:)", "$1:00")
    unix_seconds = F.regexp_extract(text, _EPOCH, 1).cast("long")
    serial_days = F.regexp_extract(text, _SERIAL, 1).cast("int")
    day = (
        F.when(text.rlike(_ZONED), F.try_to_timestamp(with_seconds).cast("date"))
        .when(text.rlike(_YEAR_FIRST), date(*parts(_YEAR_FIRST, 1, 2, 3)))
        .when(text.rlike(_COMPACT), date(*parts(_COMPACT, 1, 2, 3)))
        .when(text.rlike(_EPOCH), F.timestamp_seconds(unix_seconds).cast("date"))
        .when(text.rlike(_SERIAL), F.date_add(F.expr("date'1899-12-30'"), serial_days))
        .when(text.rlike(_DAY_NAME), named(*parts(_DAY_NAME, 3, 2, 1)))
        .when(text.rlike(_NAME_DAY), named(*parts(_NAME_DAY, 3, 1, 2)))
    )
    if order is None:
        return day
    groups = (3, 2, 1) if order == "dmy" else (3, 1, 2)
    return day.when(text.rlike(_YEAR_LAST), date(*parts(_YEAR_LAST, *groups)))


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
            + for_caller("Pass --date-order dmy or --date-order mdy.")
        )
    return "dmy" if seen.first > 12 else "mdy"
