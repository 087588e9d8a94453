"""The upgrade of a manifest from format 1, which is applied as it is read."""

from typing import Any

_LATER_KEYS = ("result_columns", "directory", "checksums", "prepared", "previous")


def from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that it lacks, and spell out the settings whose defaults have changed."""
    settings = with_ids_as_written(stored["settings"])
    if stored["job"] == "propagate":
        settings["all_labels"] = True
        walked = [each for each in stored["labels"] if each["seeds"]]
        if len(walked) > 1 and settings["only_label"] is None and settings["horizon"] is None:
            # With several labels, the score was the probability.
            settings["horizon"] = "inf"
    learned = {
        label: {"summary": _summary(training), "importances": [], **training}
        for label, training in (stored.get("learned") or {}).items()
    }
    lacking: dict[str, Any] = {**dict.fromkeys(_LATER_KEYS), "notes": [], "files": []}
    return lacking | stored | {"settings": settings, "learned": learned or None}


def with_ids_as_written(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a run that kept padding, null markers and Unicode forms in its ids."""
    return settings | {"normalise_ids": sorted({*settings.get("normalise_ids", ()), "none"})}


def _summary(training: dict[str, Any]) -> str:
    if training["roc_auc"] is None:
        return ""
    return (
        f"The score was learned from {training['positives']:,} seeds and "
        f"{training['negatives']:,} other nodes, with a ROC AUC of {training['roc_auc']:.2f} "
        "out of fold. That figure has hindsight."
    )
