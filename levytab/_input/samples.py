"""Where a `Process` that release 0.3 pickled looks for the class of its samples."""

from levytab._input.files.samples import Samples

__all__ = ["Samples"]
