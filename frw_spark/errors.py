"""The errors that users can act on. Their messages are complete without a stack trace."""


class InputError(ValueError):
    """Bad input or settings. The command exits with 2."""


class DamagedResultError(InputError):
    """A stored result is not as it was written."""


class NotConvergedError(ArithmeticError):
    """A solve could not prove the tolerance. The command exits with 3."""


class MismatchError(RuntimeError):
    """A solver did not get the graph that was read. The command exits with 1."""


class DeliveryError(MismatchError):
    """Blocks did not get what others sent them. Two attempts at one task can cause that."""

    def __init__(self, what: str, expected: int, found: int) -> None:
        super().__init__(
            f"The {what} number {found:,}, and should number {expected:,}. Spark lost or repeated "
            "rows. Nothing was published. Run it again, and if that fails too, upgrade Spark."
        )


class ChangedInputError(MismatchError):
    """An input changed while the run was reading it."""

    def __init__(self, table: str) -> None:
        super().__init__(
            f"{table} changed during the run, so nothing was published. Run it again, once the job "
            "that writes it has finished."
        )


class StorageError(OSError):
    """Storage failed in a way that may pass, such as a timeout. The command exits with 1."""


class SetupError(RuntimeError):
    """The machine lacks something, such as Java. The command exits with 1."""


def missing_extra(need: str, extra: str, other_way: str = "") -> SetupError:
    advice = f"Install frw-spark with its extra: pip install '.[{extra}]' in a clone."
    return SetupError(f"{need}. {advice} {other_way}".rstrip())


class DamagedError(Exception):
    """A prepared graph is not as it was written. The text says how, after "it is damaged:"."""
