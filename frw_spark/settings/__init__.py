"""Every setting, declared once for the flags, the job files and the library's keywords."""

from frw_spark.settings.declared import Dialect, Settings, Source
from frw_spark.settings.parse import make_settings

__all__ = ["Dialect", "Settings", "Source", "make_settings"]
