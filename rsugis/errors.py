"""The errors that rsugis raises on purpose."""


class RsugisError(Exception):
    """Something that the user can mend. The message names the file or setting, the cause and the remedy."""

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}"

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of a traceback, whose frames would tell the user nothing."""
        return [f"{type(self).__name__}: {self}"]


class InputError(RsugisError, ValueError):
    """A file or a value is missing, corrupt, ambiguous or impossible."""


class LimitError(RsugisError):
    """The study is past one of the stated limits of size."""


class DownloadError(RsugisError):
    """An online source is out of reach, or its reply is empty or partial."""
