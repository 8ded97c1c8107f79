"""The refusal of samples that were asked for on the line, but may be of the plane."""


class MayBeSurface(ValueError):
    """The advice stands apart from the finding, since only some models exist in the plane."""

    @property
    def finding(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"{self.finding}; read a surface with dim=2"
